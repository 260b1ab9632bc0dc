//! Arrays of fixed-size pages in files, mappings and memory.
