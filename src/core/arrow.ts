// LanceDB's peer range holds `apache-arrow` at 18, which cannot read large_list. Version 21 is installed
// beside it under an alias, and this is the only file that names the alias.
export * from 'apache-arrow-21';
