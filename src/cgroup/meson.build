service_sources += files('cgroupfs.c', 'bounds.c', 'cgroup.c')
