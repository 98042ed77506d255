/* Prints the state of its own process as one line of JSON. With --wait as its first argument, it then stays
 * until its stdin ends. Also built as a library, through which probe.py reports on a Python process. */
#include <dirent.h>
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <unistd.h>

__attribute__((visibility("default"))) void probe_print(void);

static char text[1 << 18];

/* Fills `text`; a file that cannot be read counts as empty. */
static size_t load(const char *path) {
    size_t size = 0;
    FILE *file = path ? fopen(path, "re") : NULL;
    if (file) {
        size = fread(text, 1, sizeof text - 1, file);
        fclose(file);
    }
    text[size] = 0;
    return size;
}

/* The rest of the line that starts with `key`. */
static const char *field(const char *key) {
    for (const char *line = text; line; line = strchr(line, '\n')) {
        line += *line == '\n';
        if (strncmp(line, key, strlen(key)) == 0)
            return line + strlen(key);
    }
    return "";
}

static void print_string(const char *string, size_t size) {
    putchar('"');
    for (size_t i = 0; i < size; i++) {
        unsigned char c = (unsigned char)string[i];
        if (c < ' ' || c == '"' || c == '\\')
            printf("\\u%04x", c);
        else
            putchar(c);
    }
    putchar('"');
}

static void print_line(const char *name, const char *path, const char *key) {
    load(path);
    printf(", \"%s\": ", name);
    print_string(field(key), strcspn(field(key), "\n"));
}

static void print_link(int folder, const char *path) {
    ssize_t size = readlinkat(folder, path, text, sizeof text);
    print_string(text, size < 0 ? 0 : (size_t)size);
}

/* A folder of symlinks, as an object. The descriptor that reads it is left out. */
static void print_links(const char *name, const char *path) {
    printf(", \"%s\": {", name);
    DIR *folder = opendir(path);
    const char *separator = "";
    for (struct dirent *entry; folder && (entry = readdir(folder));) {
        char *end;
        if (entry->d_name[0] == '.' || (strtol(entry->d_name, &end, 10) == dirfd(folder) && !*end))
            continue;
        printf("%s\"%s\": ", separator, entry->d_name);
        print_link(dirfd(folder), entry->d_name);
        separator = ", ";
    }
    if (folder)
        closedir(folder);
    putchar('}');
}

static void print_numbers(const char *name, const char *key) {
    printf(", \"%s\": [", name);
    const char *separator = "", *next = field(key);
    for (char *end; *(next += strspn(next, " \t")) >= '0'; next = end) {
        printf("%s%llu", separator, strtoull(next, &end, 10));
        separator = ", ";
    }
    putchar(']');
}

static unsigned long long number(const char *key, int base) {
    return strtoull(field(key), NULL, base);
}

static void print_status(void) {
    load("/proc/self/status");
    print_numbers("uids", "Uid:"); /* real, effective, saved, file system */
    print_numbers("gids", "Gid:");
    print_numbers("groups", "Groups:");
    printf(", \"capabilities\": {\"inheritable\": %llu, \"permitted\": %llu, \"effective\": %llu, "
           "\"bounding\": %llu, \"ambient\": %llu}",
           number("CapInh:", 16), number("CapPrm:", 16), number("CapEff:", 16), number("CapBnd:", 16),
           number("CapAmb:", 16));
    printf(", \"no_new_privs\": %llu, \"seccomp\": %llu, \"seccomp_filters\": %llu",
           number("NoNewPrivs:", 10), number("Seccomp:", 10), number("Seccomp_filters:", 10));
    printf(", \"umask\": %llu, \"threads\": %llu", number("Umask:", 8), number("Threads:", 10));
    printf(", \"signals\": {\"blocked\": %llu, \"ignored\": %llu, \"caught\": %llu}", number("SigBlk:", 16),
           number("SigIgn:", 16), number("SigCgt:", 16));
}

/* Each is [soft, hard], with -1 for no limit. */
static void print_rlimits(void) {
    static const char *const names[] = {
        [RLIMIT_CPU] = "CPU",           [RLIMIT_FSIZE] = "FSIZE",
        [RLIMIT_DATA] = "DATA",         [RLIMIT_STACK] = "STACK",
        [RLIMIT_CORE] = "CORE",         [RLIMIT_RSS] = "RSS",
        [RLIMIT_NPROC] = "NPROC",       [RLIMIT_NOFILE] = "NOFILE",
        [RLIMIT_MEMLOCK] = "MEMLOCK",   [RLIMIT_AS] = "AS",
        [RLIMIT_LOCKS] = "LOCKS",       [RLIMIT_SIGPENDING] = "SIGPENDING",
        [RLIMIT_MSGQUEUE] = "MSGQUEUE", [RLIMIT_NICE] = "NICE",
        [RLIMIT_RTPRIO] = "RTPRIO",     [RLIMIT_RTTIME] = "RTTIME",
    };
    printf(", \"rlimits\": {");
    for (unsigned i = 0; i < sizeof names / sizeof *names; i++) {
        struct rlimit limit = { 0 };
        getrlimit(i, &limit);
        printf("%s\"%s\": [%lld, %lld]", i ? ", " : "", names[i], (long long)limit.rlim_cur,
               (long long)limit.rlim_max);
    }
    putchar('}');
}

static void print_words(void) {
    size_t size = load("/proc/self/cmdline");
    printf(", \"cmdline\": [");
    for (size_t at = 0; at < size; at += strlen(text + at) + 1) {
        printf("%s", at ? ", " : "");
        print_string(text + at, strlen(text + at));
    }
    printf("], \"environment\": [");
    for (size_t i = 0; environ && environ[i]; i++) {
        printf("%s", i ? ", " : "");
        print_string(environ[i], strlen(environ[i]));
    }
    putchar(']');
}

void probe_print(void) {
    printf("{\"pid\": %d, \"parent\": %d, \"process_group\": %d, \"session\": %d", getpid(), getppid(),
           getpgrp(), getsid(0));
    printf(", \"securebits\": %d, \"dumpable\": %d, \"nice\": %d", prctl(PR_GET_SECUREBITS),
           prctl(PR_GET_DUMPABLE), getpriority(PRIO_PROCESS, 0));
    load("/proc/self/oom_score_adj");
    printf(", \"oom_score_adj\": %ld", strtol(text, NULL, 10));
    print_status();
    print_rlimits();
    print_words();
    print_line("comm", "/proc/self/comm", "");
    print_line("cgroup", "/proc/self/cgroup", "0::");
    print_line("label", "/proc/self/attr/current", "");
    print_links("fds", "/proc/self/fd");
    print_links("namespaces", "/proc/self/ns");
    if (getenv("PROBE_FILE")) {
        printf(", \"file\": ");
        print_string(text, load(getenv("PROBE_FILE")));
    }
    printf(", \"cwd\": ");
    print_link(AT_FDCWD, "/proc/self/cwd");
    printf(", \"exe\": ");
    print_link(AT_FDCWD, "/proc/self/exe");
    puts("}");
    fflush(stdout);
}

int main(int argc, char **argv) {
    probe_print();
    if (argc > 1 && strcmp(argv[1], "--wait") == 0)
        while (getchar() != EOF)
            continue;
    return 0;
}
