/* Prints what the C library makes of edge cases. It is linked once with glibc and once with src/minilibc. */

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <getopt.h>
#include <limits.h>
#include <signal.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define SAY(...) (void)dprintf(STDOUT_FILENO, __VA_ARGS__)

static long place(const void *found, const char *text) {
    return found ? (const char *)found - text : -1;
}

static int sign(int number) {
    return (number > 0) - (number < 0);
}

static void try_strings(char *const *words) {
    for (char *const *a = words; *a; a++)
        for (char *const *b = words; *b; b++) {
            size_t size = strlen(*b);
            char *part = strndup(*a, size), moved[64] = "0123456789abcdefghij";

            memmove(moved + strlen(*a) % 8, moved + size % 8, 12);
            SAY("%d %d %zu %zu %ld %ld %ld %ld %s %s\n", sign(strcmp(*a, *b)), sign(strncmp(*a, *b, size)),
                strspn(*a, *b), strcspn(*a, *b), place(strstr(*a, *b), *a), place(strchr(*a, **b), *a),
                place(strrchr(*a, **b), *a), place(strchrnul(*a, **b), *a), part, moved);
            free(part);
        }
}

static void try_numbers(char *const *words) {
    for (; *words; words++)
        for (int base = 10; base <= 16; base += 6) {
            char *end, text[24];

            errno = 0;
            long number = strtol(*words, &end, base);
            SAY("%ld %ld %d", number, place(end, *words), errno);
            errno = 0;
            unsigned long long whole = strtoull(*words, &end, base);
            SAY(" %llu %d %lx %u %02x %d", whole, errno, (unsigned long)whole, (unsigned)whole,
                (unsigned)whole % 32, (int)number);
            SAY(" %.2f %.1f", (double)(whole % 100003) / 997, (double)(whole % 100003) / 97);

            int length = snprintf(text, whole % sizeof(text) + 1, "%c%%%.*s%.3s|%zu", 'c', (int)(whole % 5),
                                  *words, *words, (size_t)whole);
            SAY(" %d %s\n", length, text);
        }
}

static void try_options(int argc, char **argv) {
    static const struct option table[] = {
        { "dry-run", no_argument, NULL, 1 },
        { "dry", no_argument, NULL, 2 },
        { "detach", no_argument, NULL, 3 },
        { "property", required_argument, NULL, 'p' },
        {},
    };

    for (int option; (option = getopt_long(argc, argv, "+:hp:", table, NULL)) >= 0;) {
        SAY("%d %s\n", option, option == 'p' ? optarg : "");
        if (option == '?' || option == ':')
            return;
    }
    SAY("from %d\n", optind);
}

static void try_heap(void) {
    static unsigned char *blocks[64];
    static size_t sizes[64];
    uint64_t random = 1, sum = 0;

    for (unsigned i = 0; i < 20000; i++) {
        random = random * 6364136223846793005U + 1442695040888963407U;
        size_t at = random >> 58, size = (random >> 20) % ((size_t)1 << (random >> 50) % 20) + 1;
        unsigned char *block = blocks[at] ? realloc(blocks[at], size) : calloc(size, 1);
        if (!block || (uintptr_t)block % 16 != 0)
            _exit(EXIT_FAILURE);

        size_t kept = blocks[at] && sizes[at] < size ? sizes[at] : size;
        sum = sum * 31 + block[0] + block[kept - 1];
        blocks[at] = memset(block, (int)i, sizes[at] = size);
        if (i % 3 == 0) {
            free(block);
            blocks[at] = NULL;
        }
    }
    volatile size_t many = (size_t)1 << 32;
    void *huge = reallocarray(NULL, many, many);
    SAY("%lx %d\n", sum, huge ? 0 : errno);
}

static void try_system(void) {
    char *folder = getcwd(NULL, 0);
    DIR *listing = opendir(".");
    sigset_t all;

    SAY("%s %s %s %d\n", folder ?: "(none)", getenv("A") ?: "(none)", getenv("AB") ?: "(none)",
        isatty(STDIN_FILENO));
    for (const struct dirent *entry; listing && (entry = readdir(listing));)
        SAY("%s\n", entry->d_name);
    if (listing)
        closedir(listing);
    for (int code = -1; code <= EHWPOISON + 1; code++)
        SAY("%s\n", strerrordesc_np(code) ?: "(none)");

    sigfillset(&all);
    for (int number = 0; number <= NSIG; number++) {
        struct sigaction action = {};
        int r = sigaction(number, NULL, &action);
        SAY("%d %d %d\n", sigismember(&all, number), r, action.sa_handler == SIG_IGN);
    }
}

static volatile sig_atomic_t last_signal;

static void note_signal(int number) {
    last_signal = number;
}

static void try_handler(void) {
    struct sigaction old = {};

    for (int round = 0; round < 2; round++) {
        last_signal = 0;
        int r = sigaction(SIGUSR1, &(struct sigaction){ .sa_handler = note_signal }, &old);
        (void)kill(getpid(), SIGUSR1);
        SAY("%d %d %d\n", r, last_signal == SIGUSR1, old.sa_handler == note_signal);
    }
}

int main(int argc, char **argv) {
    const char *what = argc > 1 ? argv[1] : "";

    if (strcmp(what, "strings") == 0)
        try_strings(argv + 2);
    else if (strcmp(what, "numbers") == 0)
        try_numbers(argv + 2);
    else if (strcmp(what, "options") == 0)
        try_options(argc - 1, argv + 1);
    else if (strcmp(what, "heap") == 0)
        try_heap();
    else if (strcmp(what, "handler") == 0)
        try_handler();
    else if (strcmp(what, "overflow") == 0 && argc > 2) {
        char small[8];
        SAY("%.8s\n", (char *)memcpy(small, argv[2], strlen(argv[2])));
    } else if (strcmp(what, "execute") == 0 && argc > 2) {
        (void)execvp(argv[2], argv + 2);
        SAY("%d\n", errno);
    } else
        try_system();
    return 0;
}
