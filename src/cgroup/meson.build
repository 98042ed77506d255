service_sources += files('cgroupfs.c', 'bounds.c', 'programs.c', 'cgroup.c')
