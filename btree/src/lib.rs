//! A concurrent B+tree with large keys and values.
