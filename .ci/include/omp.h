/* Zig has no OpenMP runtime, so cross-compile declares the functions that the package calls. */
int omp_get_max_threads(void);
int omp_get_thread_num(void);
