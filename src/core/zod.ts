// The only file that names zod, so that the build can join its modules into one (scripts/build.js).
export * from 'zod';
