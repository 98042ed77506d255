service_sources += files('spelling.c', 'value.c', 'lines.c', 'lookup.c', 'ini.c', 'ini-types.c')
service_sources += files('resource.c', 'sandbox-parse.c', 'sandbox-compare.c', 'sandbox-keys.c', 'sandbox-format.c', 'sandbox.c')
service_sources += files('definition.c', 'definitions.c', 'fork-aware.c', 'activity.c', 'settings.c', 'manifest.c')
