foreach name : ['__init__.py', 'gtk3.py', 'pyqt5.py', 'pyqt6.py']
    import('fs').copyfile(name, install : true, install_dir : python_package / 'toolkits')
endforeach
