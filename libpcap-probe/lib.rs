//! Empty. All the work is in `build.rs`.
