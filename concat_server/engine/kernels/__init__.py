"""What compiled code is made with: the compiler's options, SIMD, intrinsics and random numbers."""
