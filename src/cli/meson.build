run_sources = files('run-terminal.c', 'run-attach.c', 'run.c')

ctl_sources = files(
    'ctl/node.c', 'ctl/table.c', 'ctl/ctl.c', 'ctl/imports.c', 'ctl/observe.c', 'ctl/actions.c', 'ctl/check.c', 'ctl/doctor.c',
    'ctl/follow.c', 'ctl/learn.c', 'ctl/lists.c', 'ctl/shim.c', 'ctl/wire.c', 'ctl/main.c')

install_data('completion/zygotectl', 'completion/zygote-run', install_dir : datadir / 'bash-completion/completions')
install_data('completion/_zygotectl', install_dir : datadir / 'zsh' / get_option('zsh-functions'))
