run_sources = files(
    'run/readers.c', 'run/keyboard.c', 'run/screen.c', 'run/terminal.c', 'run/relay.c', 'run/streams.c',
    'run/explain.c', 'run/attach.c', 'run/main.c')

ctl_sources = files(
    'ctl/node.c', 'ctl/table.c', 'ctl/pager.c', 'ctl/units.c', 'ctl/ctl.c', 'ctl/named.c', 'ctl/views.c',
    'ctl/journal.c', 'ctl/shim-file.c', 'ctl/session-shims.c', 'ctl/learn/imports.c', 'ctl/learn/command.c',
    'ctl/learn/observe.c', 'ctl/learn/files.c', 'ctl/learn/trial.c', 'ctl/learn/learn.c', 'ctl/actions.c',
    'ctl/check.c', 'ctl/doctor.c', 'ctl/follow.c', 'ctl/desktop-entry.c', 'ctl/import.c', 'ctl/lists.c',
    'ctl/status.c', 'ctl/top.c', 'ctl/session.c', 'ctl/shim.c', 'ctl/wire.c', 'ctl/main.c')

logs_sources = files('logs.c')

install_data('completion/zygotectl', 'completion/zygote-run', install_dir : datadir / 'bash-completion/completions')
install_data('completion/_zygotectl', install_dir : datadir / 'zsh' / get_option('zsh-functions'))
