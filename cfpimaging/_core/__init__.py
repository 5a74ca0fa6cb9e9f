"""What every layer stands on: argument checks, threads, memory, FFTs, compiling and SIMD."""
