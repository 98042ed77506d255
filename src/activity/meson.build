subdir('model')

# Lowest first.
service_sources += files(
    'store.c',
    'uids.c',
    'state-file.c',
    'history.c',
    'waiter.c',
    'pressure-monitor.c',
    'display-monitor.c',
    'notify-socket.c',
    'app-channel.c',
    'access.c',
    'setup-queue.c',
    'app-request.c',
    'override-table.c',
    'catalog.c',
    'archiver.c',
    'supervisor.c',
    'manager.c',
)
