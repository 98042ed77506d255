#include "observer/machine.h"

#include <ctype.h>

#include "base/strv.h"

/* Odd, and large for a count of seconds, ticks or pages. */
#define DISTANCE 1234567

static bool begins_with_any(const char *text, char *const *beginnings) {
    STRV_FOREACH(each, beginnings)
        if (startswith(text, *each))
            return true;
    return false;
}

/* Hardware and settings. A file that is missing here costs only a fork, and only if its content is kept. */
bool machine_file_varies(const char *path) {
    if (strstr(path, "_cur_freq") || strstr(path, "-nr") || strstr(path, "/entropy_avail"))
        return true;
    return !begins_with_any(path, STRV("/proc/sys/", "/proc/cpuinfo", "/proc/filesystems", "/proc/version",
                                       "/proc/cmdline", "/proc/driver/", "/proc/device-tree", "/proc/modules",
                                       "/sys/devices/system/", "/sys/kernel/", "/sys/module/", "/sys/fs/"));
}

/* The lines that are settings, or that a launch must have in common with its zygote. */
static bool is_constant(const char *line) {
    return begins_with_any(line, STRV("MemTotal:", "SwapTotal:", "Hugepagesize:", "btime ",
                                      "Umask:", "Uid:", "Gid:", "Groups:", "Threads:", "Sig", "Shd", "Cap",
                                      "NoNewPrivs:", "Seccomp", "THP_", "untag_mask:", "Cpus_allowed",
                                      "Mems_allowed"));
}

void machine_vary_text(TextPosition *position, char *text, size_t size) {
    for (char *at = text; at < text + size; at++) {
        if (position->column < sizeof(position->line) - 1)
            position->line[position->column++] = *at;

        if (*at == '\n')
            *position = (TextPosition){};
        else if (!isdigit((unsigned char)*at))
            position->in_name = isalpha((unsigned char)*at) || *at == '_';
        else if (startswith(position->line, "TracerPid:"))
            *at = '0';
        else if (!position->in_name && !is_constant(position->line))
            *at = "5678912345"[*at - '0'];
    }
}

static const struct Layout {
    const char *call;
    unsigned argument, n_words;
    uint32_t varying; /* bit N for word N */
} layouts[] = {
    { "times", 1, 4, 0xf },
    { "getrusage", 2, 18, 0x3ffff & ~0xa }, /* all but the microseconds, which have a limit */
    { "sysinfo", 1, 10, 0x2ef },            /* all but the totals */
    { "statfs", 2, 7, 0x58 },               /* the free blocks and files */
    { "fstatfs", 2, 7, 0x58 },
};

static const struct Layout *find_layout(const Thread *thread) {
    for (size_t i = 0; i < ELEMENTSOF(layouts); i++)
        if (streq(layouts[i].call, thread->call->name))
            return &layouts[i];
    return NULL;
}

size_t machine_find_struct(const Thread *thread, uint64_t *ret_address) {
    const struct Layout *layout = find_layout(thread);

    *ret_address = layout ? thread_argument(thread, layout->argument) : 0;
    return *ret_address != 0 ? layout->n_words * thread->word_size : 0;
}

void machine_vary_struct(const Thread *thread, char *data) {
    const struct Layout *layout = find_layout(thread);

    for (unsigned i = 0; layout && i < layout->n_words; i++, data += thread->word_size) {
        uint64_t word = 0;
        memcpy(&word, data, thread->word_size);
        word += (layout->varying >> i & 1) * DISTANCE;
        memcpy(data, &word, thread->word_size);
    }
}
