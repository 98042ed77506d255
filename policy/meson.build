install_data('org.zygote.ActivityManager1.conf', install_dir : system_datadir / 'dbus-1/system.d')
install_data('org.zygote.policy', install_dir : system_datadir / 'polkit-1/actions')
