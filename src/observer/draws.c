#include "observer/draws.h"

#include <stdio.h>
#include <sys/mman.h>
#include <sys/random.h>
#include <sys/sysmacros.h>
#include <unistd.h>

#include "base/fd.h"
#include "base/text.h"
#include "observer/kernel-files.h"
#include "observer/plain-path.h"
#include "observer/tracee.h"

/* Beyond these nothing is recorded, and a twin's answers merely differ. */
#define ANSWER_SIZE_MAX ((size_t)1024 * 1024)
#define ANSWERS_SIZE_MAX ((size_t)16 * 1024 * 1024)
#define READINGS_MAX 200000

typedef struct Answer {
    uint64_t value; /* the call's result, or a clock's reading */
    size_t size;    /* of the data, which follows in a record */
} Answer;

/* What one call has been given. */
typedef struct Draw {
    Source source;
    Answer answer;
    uint64_t address, room; /* where the data is, and how much would fit */
    bool is_text;
    int clock;
} Draw;

static bool is_time(const Draw *draw) {
    return draw->source == SOURCE_DATE || draw->source == SOURCE_CLOCK;
}

static void begin(Draws *draws) {
    draws->module_sources = 0;
    draws->code_has_changed = true;
    draws->n_unexplained = 0;
}

void draws_begin_first(Draws *draws) {
    draws->readings[0].size = draws->births[0].size = 0;
    for (size_t source = 0; source < SOURCES_COUNT; source++)
        draws->answers[source][0].data.size = draws->answers[source][1].data.size = 0;
    begin(draws);
}

void draws_begin_twin(Draws *draws, unsigned side) {
    draws->readings[1].size = draws->births[1].size = 0;
    for (size_t source = 0; source < SOURCES_COUNT; source++) {
        draws->answers[source][0].at = draws->answers[source][1].at = draws->varied[source].at = 0;
        if (!draws->replays)
            draws->varied[source].data.size = 0;
    }
    draws->side = side;
    draws->is_twin = true;
    draws->position = (TextPosition){};
    if (!draws->replays)
        draws->clocks = clocks_ahead();
    begin(draws);
}

void draws_on_birth(Draws *draws, pid_t tid) {
    buffer_append(&draws->births[draws->is_twin], &tid, sizeof(tid));
}

void draws_on_stop(Draws *draws, const Load *load) {
    char module[NOTES_NAME_SIZE];

    (void)snprintf(module, sizeof(module), "%.*s", NOTES_NAME_SIZE - 1, load->notes->module);
    draws->module_sources = fork_aware_sources(draws->fork_aware, module);
    load->notes->pairing.expects_hash_seed = false;
}

void draws_on_entry(Draws *draws, Thread *thread) {
    const CallRule rule = thread->call->class->rule;
    const bool is_ahead = draws->side > 0 && !(draws->shared_sources & 1U << SOURCE_CLOCK);

    draws->code_has_changed |= rule == CALL_MAP && (thread_argument(thread, 3) & PROT_EXEC);
    if (rule == CALL_WAIT)
        clocks_begin_wait(is_ahead ? &draws->clocks : &(Clocks){}, thread);
}

static int find_source_of_file(const Load *load, const Thread *thread) {
    char path[PATH_MAX];
    struct stat status;

    if (tracee_stat_fd(thread->tid, thread_fd(thread), &status) < 0)
        return -1;
    if (S_ISCHR(status.st_mode))
        return status.st_rdev == makedev(1, 8) || status.st_rdev == makedev(1, 9) ? SOURCE_RANDOM : -1;
    if (!S_ISREG(status.st_mode) || status.st_blocks > 0 ||
        tracee_fd_path(thread->tid, thread_fd(thread), path) < 0 || !is_kernel_file(path))
        return -1;
    if (is_own_kernel_file(load, thread, path))
        return endswith(path, "/status") || endswith(path, "/stat") ? SOURCE_STATUS : -1;
    return machine_file_varies(path) ? SOURCE_MACHINE : -1;
}

static bool recognize(const Load *load, const Thread *thread, int64_t result, Draw *draw) {
    const CallRule rule = thread->call->class->rule;
    const char *name = thread->call->name;

    *draw = (Draw){ .answer.value = (uint64_t)result };
    if (rule == CALL_CLOCK) {
        int r = clocks_get_answer(thread, result, &draw->clock, &draw->answer.value);
        draw->source = clock_tells_date(draw->clock) ? SOURCE_DATE : SOURCE_CLOCK;
        return r >= 0;
    }
    /* The runtime's own calls are left alone, except that all its clocks must agree. */
    if (thread->tid == load->pid && load->notes->paused)
        return false;

    if (rule == CALL_PID) {
        draw->source = SOURCE_PID;
        return thread->in_zygote;
    }
    if (rule == CALL_RANDOM || streq(name, "read") || streq(name, "pread64")) {
        const unsigned buffer = rule == CALL_RANDOM ? 1 : 2;
        const int source = rule == CALL_RANDOM ? SOURCE_RANDOM : find_source_of_file(load, thread);
        *draw = (Draw){ (Source)source,
                        { (uint64_t)result, (size_t)result },
                        thread_argument(thread, buffer),
                        thread_argument(thread, buffer + 1),
                        true };
        return source >= 0 && draw->room > 0;
    }
    draw->source = SOURCE_MACHINE;
    draw->room = draw->answer.size = machine_find_struct(thread, &draw->address);
    return draw->room > 0;
}

static int add_listed(const char *path, void *userdata) {
    Draws *draws = userdata;
    draws->listed_sources |= fork_aware_sources(draws->fork_aware, path_name(path));
    return 0;
}

/* Rust's standard library gets the keys of its hash tables in this way, and has the name of that variable. */
static bool is_rusts_hash_seed(const Load *load, const Thread *thread) {
    static const char mark[] = "RUST_BACKTRACE";
    char caller[PATH_MAX], chunk[65536];

    if (thread_argument(thread, 2) != 16 || !(thread_argument(thread, 3) & GRND_INSECURE) ||
        load_find_caller(load, thread, caller) < 0)
        return false;
    _cleanup_close_ int fd = plain_path_open(AT_FDCWD, caller, O_RDONLY | O_NOCTTY | O_NONBLOCK);
    ssize_t size;
    for (off_t at = 0; (size = pread(fd, chunk, sizeof(chunk), at)) > 0;
         at += (off_t)(sizeof(chunk) - sizeof(mark)))
        if (memmem(chunk, (size_t)size, mark, strlen(mark)))
            return true;
    return false;
}

static bool is_shared(Draws *draws, const Load *load, const Thread *thread, const Draw *draw) {
    Pairing *pairing = &load->notes->pairing;
    char caller[PATH_MAX];

    if ((pairing->alike & 1U << draw->source) ||
        (draw->source == SOURCE_RANDOM && atomic_exchange(&pairing->expects_hash_seed, false)))
        return true;
    /* The runtime tells when a listed module's code runs, but an extension has none. */
    if (!pairing->is_renewing && draws->module_sources & 1U << draw->source)
        return true;
    if (thread->call->class->rule == CALL_RANDOM && is_rusts_hash_seed(load, thread))
        return true;

    /* Finding the caller takes too long for these clocks, which some loads read ten thousand times. */
    if (draw->source == SOURCE_CLOCK)
        return false;
    if (draws->code_has_changed)
        (void)tracee_visit_mapped_files(load->pid, add_listed, draws);
    draws->code_has_changed = false;
    return (draws->listed_sources & 1U << draw->source) && load_find_caller(load, thread, caller) >= 0 &&
           (fork_aware_sources(draws->fork_aware, path_name(caller)) & 1U << draw->source);
}

static void record(Answers *answers, const Answer *answer, const char *data) {
    if (answers->data.size > ANSWERS_SIZE_MAX)
        return;
    buffer_append(&answers->data, answer, sizeof(*answer));
    buffer_append(&answers->data, data, answer->size);
}

/* Returns the data of the next answer, or NULL. */
static const char *take_next(Answers *answers, Answer *ret) {
    if (answers->data.failed || answers->at >= answers->data.size)
        return NULL;
    memcpy(ret, answers->data.data + answers->at, sizeof(*ret));
    answers->at += sizeof(*ret) + ret->size;
    return answers->data.data + answers->at - ret->size;
}

static void give(const Thread *thread, const Draw *draw, const Answer *answer, const char *data) {
    if (is_time(draw))
        clocks_set_answer(thread, answer->value);
    else if (answer->size <= draw->room && tracee_write(thread->tid, draw->address, data, answer->size) >= 0)
        (void)tracee_set_result(thread->tid, answer->value);
}

/* `first_data` is NULL if the first load has no such answer. Sets `draw->answer` to what the twin gets. */
static void vary(Draws *draws, const Thread *thread, Draw *draw, char *data, const Answer *first,
                 const char *first_data) {
    const size_t size = draw->answer.size;
    _cleanup_free_ char *text = NULL;

    if (is_time(draw))
        draw->answer.value = clocks_advance(&draws->clocks, draw->clock, draw->answer.value,
                                            first_data ? &first->value : NULL);
    else if (draw->source == SOURCE_RANDOM && first_data && first->size == size && size > 0) {
        /* A load may keep no more than the lowest or the highest bit. */
        data[0] = (char)((data[0] & ~1) | (~first_data[0] & 1));
        data[size - 1] = (char)((data[size - 1] & 0x7f) | (~first_data[size - 1] & 0x80));
    } else if (draw->source != SOURCE_RANDOM && draw->is_text && first_data &&
               (text = calloc(1, first->size + 1))) {
        /* With the same length, or its reader would allocate differently. */
        machine_vary_text(&draws->position, memcpy(text, first_data, first->size), first->size);
        draw->answer = *first;
    } else if (draw->source == SOURCE_MACHINE && !draw->is_text)
        machine_vary_struct(thread, data);
    give(thread, draw, &draw->answer, text ?: data);
    if (!draws->replays)
        record(&draws->varied[draw->source], &draw->answer, text ?: data);
}

static void answer_twin(Draws *draws, const Thread *thread, Draw *draw, char *data, bool is_always_shared) {
    const bool shared = is_always_shared || (draws->shared_sources & 1U << draw->source);
    Answer first = {}, varied = {};
    const char *first_data = take_next(&draws->answers[draw->source][is_always_shared], &first);

    if (draw->source == SOURCE_PID && !shared)
        return;
    if (first_data && (shared || draws->side == 0)) {
        give(thread, draw, &first, first_data);
        return;
    }
    /* The first load's answers have run out, so the true one stands. */
    if (draws->side == 0 || (draws->shared_sources & 1U << draw->source))
        return;
    const char *varied_data = draws->replays ? take_next(&draws->varied[draw->source], &varied) : NULL;
    if (varied_data)
        give(thread, draw, &varied, varied_data);
    else
        vary(draws, thread, draw, data, &first, first_data);
}

static void note_draw(Draws *draws, const Load *load, const Thread *thread, const Draw *draw, bool shared) {
    Buffer *readings = &draws->readings[draws->is_twin];
    /* Libraries test for getrandom() by asking for one byte without waiting. */
    const bool is_test = thread->call->class->rule == CALL_RANDOM && draw->room == 1 &&
                         thread_argument(thread, 3) == GRND_NONBLOCK;

    if (draw->source == SOURCE_RANDOM && !is_test && (load->notes->pairing.is_renewing || !shared))
        draws->n_unexplained += shared ? -1 : 1;
    if (!is_time(draw) || shared)
        return;
    draws->has_read_date |= draw->source == SOURCE_DATE;
    if (thread->in_zygote && readings->size < READINGS_MAX * sizeof(Reading))
        buffer_append(readings, &(Reading){ draw->clock, draw->answer.value }, sizeof(Reading));
}

int draws_on_exit(Draws *draws, const Load *load, Thread *thread, int64_t result) {
    Draw draw;

    clocks_end_wait(thread);
    if (result < 0 || !recognize(load, thread, result, &draw))
        return -1;

    draw.answer.size = MIN(draw.answer.size, ANSWER_SIZE_MAX);
    _cleanup_free_ char *data = calloc(1, draw.answer.size + 1);
    if (!data || (draw.answer.size > 0 && tracee_read(thread->tid, draw.address, data, draw.answer.size) < 0))
        return -1;

    const bool is_always_shared = is_shared(draws, load, thread, &draw);
    const bool shared = is_always_shared || (draws->shared_sources & 1U << draw.source);
    if (draws->is_twin)
        answer_twin(draws, thread, &draw, data, is_always_shared);
    else
        record(&draws->answers[draw.source][is_always_shared], &draw.answer, data);
    note_draw(draws, load, thread, &draw, shared);
    load->notes->pairing.has_residue = true;
    thread->drawn = (Range){ draw.address, draw.address + draw.room };
    return shared ? -1 : (int)draw.source;
}
