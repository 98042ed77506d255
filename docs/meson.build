docdir = datadir / 'doc/zygote'

# Laid out as in the source, so that the links between them work.
install_data('../README.md', '../SECURITY.md', install_dir : docdir)
install_data('apps.md', 'architecture.md', 'guide.md', 'kiosk.png', 'performance.md', 'performance.svg', 'security.md',
             'writing-apps.md', install_dir : docdir / 'docs')

subdir('examples')
