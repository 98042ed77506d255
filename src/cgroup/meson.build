service_sources += files('cgroupfs.c', 'cgroup.c')
