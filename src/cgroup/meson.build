service_sources += files('cgroup.c', 'cgroupfs.c')
