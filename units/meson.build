unit_paths = { 'bindir' : bindir, 'libexecdir' : libexecdir }

# The units go under the prefix, whatever systemd.pc says.
foreach manager, activation_folder : { 'system' : 'system-services', 'user' : 'services' }
    unitdir = prefix / 'lib/systemd' / manager
    install_data(manager / 'zygote.socket', manager / 'zygote-apps.socket', manager / 'zygote-bus.service',
                 manager / 'zygote-retry.timer', install_dir : unitdir)
    install_data(manager / 'org.zygote.ActivityManager1.service',
                 install_dir : system_datadir / 'dbus-1' / activation_folder)
    subdir(manager)
endforeach

install_data('sysusers.conf', rename : 'zygote.conf', install_dir : prefix / 'lib/sysusers.d')
install_data('needrestart.conf', rename : 'zygote.conf', install_dir : system_confdir / 'needrestart/conf.d')
install_data('zygote.catalog', install_dir : prefix / 'lib/systemd/catalog')
