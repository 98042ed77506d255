# Lowest first.
daemon_sources += files(
    'sender.c',
    'gate.c',
    'polkit.c',
    'reply.c',
    'dispatcher.c',
    'intent.c',
    'spawn-options.c',
    'activity-replies.c',
    'log-control.c',
    'process-api.c',
    'launch-api.c',
    'activity-api.c',
    'connection.c',
    'server.c',
    'direct.c',
)
