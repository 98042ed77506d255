# What zygote-kiosk needs beside its program, whose source is in src/kiosk.
if not json_c.found()
    subdir_done()
endif

kioskdir = prefix / 'lib/zygote-kiosk'
install_data('sway.conf', 'start-sway', install_dir : kioskdir)
foreach unit : ['zygote-kiosk.service', 'zygote-kiosk-sway.service']
    configure_file(input : unit + '.in', output : unit, configuration : { 'bindir' : bindir, 'kioskdir' : kioskdir },
                   install_dir : prefix / 'lib/systemd/system')
endforeach
install_data('sysusers.conf', rename : 'zygote-kiosk.conf', install_dir : prefix / 'lib/sysusers.d')
install_data('zygote-kiosk.rules', install_dir : datadir / 'polkit-1/rules.d')
