daemon_sources = []

subdir('run')
subdir('bus')

# Lowest first.
daemon_sources += files(
    'trim.c',
    'standalone.c',
    'sockets.c',
    'folders.c',
    'status.c',
    'session.c',
    'daemon.c',
)
daemon_main = files('main.c')
