install_data('clang-format.zygote', 'ffmpeg.zygote', 'ffprobe.zygote', 'yt-dlp.zygote',
             'gtk3.zygote', 'pyqt5.zygote', 'pyqt6.zygote',
             install_dir : vendordir)
