service_sources += files('ini.c', 'ini-types.c', 'lines.c', 'lookup.c', 'spelling.c', 'value.c')
service_sources += files('resource.c', 'sandbox-parse.c', 'sandbox-compare.c', 'sandbox-keys.c', 'sandbox.c')
service_sources += files('definition.c', 'definitions.c', 'settings.c')
service_sources += files('activity.c', 'manifest.c')
