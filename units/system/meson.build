foreach unit : ['zygote.service', 'zygote-apps.service', 'zygote-logs@.service']
    configure_file(input : unit + '.in', output : unit, configuration : unit_paths, install_dir : unitdir)
endforeach
install_data('zygote-logs.socket', install_dir : unitdir)
