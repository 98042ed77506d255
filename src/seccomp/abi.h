/* The system calls of each ABI, by the names that policies use. A call is identified by libseccomp's number
 * for it on this machine, which is negative for one that only other architectures have. */
#pragma once

#include "base/error.h"

#define CALL_UNKNOWN (-1)
#define CALL_ARGUMENTS 6

typedef struct NumberRange {
    uint32_t first, end;
} NumberRange;

typedef struct Abi {
    uint32_t architecture; /* AUDIT_ARCH_*; 0 ends a list */
    NumberRange ranges[2]; /* ascending; no call has a number outside them */
} Abi;

/* All that one kernel may run, its own first. */
extern const Abi abis_x86_64[], abis_arm64[];
const Abi *abis_native(void);

/* One call that does the work of several, chosen by its first argument. */
typedef struct Multiplexer {
    const char *name;
    uint32_t mask; /* the bits that the kernel chooses by */
    const char *calls[25];
} Multiplexer;

typedef struct AbiCall {
    int call;             /* whose rules hold for it; or CALL_UNKNOWN */
    unsigned n_arguments; /* how many, from the first, mean what they mean to that call */
    const Multiplexer *multiplexer;
} AbiCall;

int abi_describe(const Abi *abi, uint32_t number, AbiCall *ret);

/* The caller frees the name. NULL for a number without one, and with ENOMEM in errno. */
char *abi_call_name(const Abi *abi, uint32_t number);

/* Returns CALL_UNKNOWN if neither libseccomp nor our own table has the name. */
int call_from_name(const char *name);
/* The same for a name in a policy, where an unknown one, or a 32-bit variant, is an error. */
int call_parse(const char *name, int *ret, Error *error);
