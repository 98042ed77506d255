# Lowest first.
kiosk_scene = files('scene.c')
kiosk_sources = kiosk_scene + files('sway.c', 'zygoted.c', 'shell.c', 'main.c')
