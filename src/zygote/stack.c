#include "zygote/stack.h"

#include <sys/auxv.h>
#include <sys/mman.h>
#include <sys/random.h>
#include <unistd.h>

#include "zygote/recorder.h"

#define RANDOM_SIZE 16
#define WIPED_SIZE 16384

/* Not on the stack, where these would be replaced too. */
static volatile struct {
    char *top;
    uintptr_t old, new, *also;
    size_t size;
} change;

void stack_set_top(char **argv) {
    change.top = (char *)(argv - 1);
}

__attribute__((noinline)) static void wipe_frames(void) {
    char frames[WIPED_SIZE];
    explicit_bzero(frames, sizeof(frames));
}

void stack_wipe(void) {
    Notes *notes = recorder_notes();

    if (notes && notes->pairing.has_residue) {
        notes->pairing.has_residue = false;
        wipe_frames();
    }
}

__attribute__((noinline, no_stack_protector)) static void replace_in_frames(void) {
    for (char *at = __builtin_frame_address(0); at < change.top; at += change.size)
        if (change.size == sizeof(uintptr_t) && *(uintptr_t *)at == change.old)
            *(uintptr_t *)at = change.new;
        else if (change.size != sizeof(uintptr_t) && *(unsigned *)at == change.old)
            *(unsigned *)at = (unsigned)change.new;
    if (change.also)
        *change.also = change.new;
    change.also = NULL;
}

__attribute__((noinline)) void stack_replace(uintptr_t old, uintptr_t new, size_t size) {
    change.old = old;
    change.new = new;
    change.size = size;
    /* Saves all of the callers' registers in this frame, and loads them from there on return. */
    __builtin_unwind_init();
    replace_in_frames();
    __asm__ volatile("" ::: "memory");
}

static void *random_bytes(void) {
    return (void *)getauxval(AT_RANDOM); /* NOLINT(performance-no-int-to-ptr) */
}

int stack_renew_random(void) {
    return getrandom(random_bytes(), RANDOM_SIZE, 0) == RANDOM_SIZE ? 0 : negative_errno();
}

#if defined(__x86_64__) || defined(__i386__)
/* The ABI has it in the thread's control block. */
static uintptr_t *find_canary(void) {
    return (uintptr_t *)__builtin_thread_pointer() + 5;
}

static int set_writable(const uintptr_t *canary, bool is_writable) {
    return 0;
}
#else
extern uintptr_t __stack_chk_guard; /* NOLINT(bugprone-reserved-identifier) */

static uintptr_t *find_canary(void) {
    return &__stack_chk_guard;
}

/* It is among the loader's read-only data. */
static int set_writable(uintptr_t *canary, bool is_writable) {
    return check(mprotect((char *)canary - (uintptr_t)canary % (size_t)getpagesize(), 1,
                          is_writable ? PROT_READ | PROT_WRITE : PROT_READ));
}
#endif

uintptr_t stack_get_canary(void) {
    return *find_canary();
}

int stack_renew_canary(void) {
    uintptr_t *canary = find_canary(), fresh;

    int r = set_writable(canary, true);
    if (r < 0)
        return r;
    /* A zero byte comes first, which stops a string that overflows. */
    memcpy(&fresh, random_bytes(), sizeof(fresh));
    change.also = canary;
    stack_replace(*canary, fresh & ~(uintptr_t)UINT8_MAX, sizeof(fresh));
    return set_writable(canary, false);
}
