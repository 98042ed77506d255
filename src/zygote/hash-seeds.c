#include "zygote/hash-seeds.h"

#include <dlfcn.h>
#include <sys/auxv.h>

#include "base/text.h"
#include "zygote/recorder.h"

char *hash_seeds_on_getenv(const char *name, char *value, const void *caller) {
    static char without_rdrand[sizeof("rdrnd")];
    Notes *notes = !value && recorder_notes() && startswith(name, "QT_") ? recorder_notes() : NULL;
    Dl_info library;

    if (!notes || !dladdr(caller, &library) || !startswith(path_name(library.dli_fname), "libQt"))
        return value;
    /* Qt asks for this just before it draws its seed. */
    if (streq(name, "QT_HASH_SEED"))
        notes->pairing.expects_hash_seed = true;
    /* Nobody can answer for that instruction. Without it, Qt asks the kernel. */
    if (streq(name, "QT_NO_CPU_FEATURE"))
        return strcpy(without_rdrand, "rdrnd"); /* NOLINT(clang-analyzer-security.insecureAPI.strcpy) */
    return value;
}

unsigned long hash_seeds_on_getauxval(unsigned long type, unsigned long value) {
    Notes *notes = type == AT_RANDOM ? recorder_notes() : NULL;

    return notes && atomic_exchange(&notes->pairing.expects_hash_seed, false)
               ? (uintptr_t)notes->pairing.hash_seed
               : value;
}
