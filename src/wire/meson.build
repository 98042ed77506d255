# Lowest first.
service_sources += files(
    'frame.c',
    'flags.c',
    'seinfo.c',
    'translate.c',
    'stderr.c',
    'peer.c',
    'endpoint.c',
    'preload.c',
    'app.c',
    'spawn.c',
    'server.c',
)
