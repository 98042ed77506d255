# Each is NAME.SECTION, made from NAME.SECTION.scd.
man_pages = []
man_pages += ['zygote-wire.7']
man_pages += ['zygote.sandbox.5', 'zygote.seccomp.5', 'zygote.zygote.5', 'zygoted.conf.5']
man_pages += ['org.zygote.ActivityManager1.5', 'zygote-run.1', 'zygote_spawn.3', 'zygotectl.1', 'zygoted.8']
man_pages += ['libzygote.3', 'zygote.app.5', 'zygote-activity.7', 'zygote.7']
man_pages += json_c.found() ? ['zygote-kiosk.8'] : []

scdoc = find_program('scdoc', required : get_option('man'))
if not scdoc.found()
    subdir_done()
endif

mandoc = find_program('mandoc', required : false)
foreach page : man_pages
    built = custom_target(page, input : page + '.scd', output : page, command : [files('render'), scdoc],
                          feed : true, capture : true,
                          install : true, install_dir : get_option('mandir') / 'man' + page.split('.')[-1])
    if mandoc.found()
        test(page, mandoc, args : ['-Tlint', built], suite : 'man')
    endif
endforeach
