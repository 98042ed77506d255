#include "launch-parts.h"

#include "base/text.h"
#include "fuzz.h"

static void ignore(void *userdata) {
}

static void ignore_process(void *userdata, Process *process) {
}

static void ignore_exit(void *userdata, Process *process, const ProcessExit *exit) {
}

static void define(const char *name, const char *keys) {
    _cleanup_free_ char *text = text_format("[Zygote]\nExecutable=" FUZZ_EXECUTABLE "\n%s", keys);
    REQUIRE(text);
    const uint8_t *data = (const uint8_t *)text;
    fuzz_write_part(name, &data, &(size_t){ strlen(text) });
}

const LaunchParts *fuzz_launch_parts(void) {
    static const ConfigurationHandler configuration_handler = { ignore, ignore, ignore };
    static const ProcessTableHandler table_handler = { ignore_process, ignore_process, ignore_exit };
    static LaunchParts parts;
    if (parts.event)
        return &parts;

    define("python.zygote", "Runtime=python\nEnvironment=A=1\n[Sandbox]\nPrivateTmp=yes\nLimitNOFILE=100\n");
    define("listed.zygote", "Runtime=python\nPrograms=pip /bin/sh\n");
    define("native.zygote", "Runtime=native\nABI=x86\n");

    const Folders folders = { (char **)fuzz_folders(), fuzz_folders()[0], fuzz_folders()[0] };
    REQUIRE(sd_event_new(&parts.event) >= 0);
    REQUIRE(configuration_new(parts.event, &folders, &configuration_handler, NULL, &parts.configuration,
                              NULL) == 0);
    REQUIRE(configuration_reload(parts.configuration) >= 0 && !configuration_problems(parts.configuration));
    REQUIRE(configuration_definitions(parts.configuration)->n_items == 3);

    const Settings *settings = configuration_settings(parts.configuration);
    Quotas *quotas = quotas_new(settings);
    char *file_folder = text_format("%s/processes", fuzz_folders()[0]);
    REQUIRE(quotas && file_folder && mkdir(file_folder, 0700) == 0);
    REQUIRE((parts.table = process_table_new(&(ProcessTableOptions){ parts.event, file_folder, settings,
                                                                     quotas, &table_handler, NULL })));
    return &parts;
}
