"""A corpus in memory, as kernels read it. `concat_server.corpus` builds one from files."""
