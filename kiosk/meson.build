# What zygote-kiosk needs beside its program, whose source is in src/kiosk.
if not json_c.found()
    subdir_done()
endif

kioskdir = prefix / 'lib/zygote-kiosk'
install_data('sway.conf', install_dir : kioskdir)
install_data('start-sway', install_dir : libexecdir + '-kiosk')
foreach unit : ['zygote-kiosk.service', 'zygote-kiosk-sway.service']
    configure_file(input : unit + '.in', output : unit, configuration : unit_paths + { 'kioskdir' : kioskdir },
                   install_dir : prefix / 'lib/systemd/system')
endforeach
install_data('sysusers.conf', rename : 'zygote-kiosk.conf', install_dir : prefix / 'lib/sysusers.d')
install_data('zygote-kiosk.rules', install_dir : system_datadir / 'polkit-1/rules.d')
