// The only file that names zod.
export * from 'zod';
