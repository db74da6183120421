//! Fields, matrices and the multiplication kernels.
