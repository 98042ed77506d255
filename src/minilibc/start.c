/* From the kernel to main(): relocation, the stack guard and the environment. */

#include <elf.h>
#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/single_threaded.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "minilibc/minilibc.h"

#define PAGE_SIZE ((uintptr_t)4096)
#define ARCH_SET_FS 0x1002
/* These run before there is a guard. */
#define UNGUARDED __attribute__((no_stack_protector))

/* From the linker. They are reached without the relocations. */
extern const Elf64_Ehdr __ehdr_start __attribute__((visibility("hidden")));
extern const Elf64_Dyn _DYNAMIC[] __attribute__((visibility("hidden")));

int main(int argc, char **argv);
_Noreturn void minilibc_start(char **stack);

char **environ, *program_invocation_short_name;
char __libc_single_threaded = true;
bool minilibc_is_secure;

__asm__(".pushsection .text\n"
        ".globl _start\n"
        "_start: xor %ebp, %ebp\n"
        "    mov %rsp, %rdi\n"
        "    call minilibc_start\n"
        ".popsection\n");

int *__errno_location(void) {
    static int code;
    return &code;
}

_Noreturn void minilibc_fail(const char *text) {
    (void)!write(STDERR_FILENO, text, strlen(text));
    __builtin_trap();
}

/* NOLINTBEGIN(performance-no-int-to-ptr) */
UNGUARDED static void relocate(uintptr_t base) {
    const Elf64_Rela *relocation = NULL;
    size_t size = 0;

    for (const Elf64_Dyn *entry = _DYNAMIC; entry->d_tag != DT_NULL; entry++)
        if (entry->d_tag == DT_RELA)
            relocation = (const Elf64_Rela *)(base + entry->d_un.d_ptr);
        else if (entry->d_tag == DT_RELASZ)
            size = entry->d_un.d_val;

    for (; relocation && size > 0; size -= sizeof(*relocation), relocation++)
        if (ELF64_R_TYPE(relocation->r_info) == R_X86_64_RELATIVE)
            *(uintptr_t *)(base + relocation->r_offset) = base + (uintptr_t)relocation->r_addend;
        else if (ELF64_R_TYPE(relocation->r_info) != R_X86_64_NONE)
            __builtin_trap();
}

static void protect_relocated(uintptr_t base) {
    const Elf64_Phdr *segments = (const Elf64_Phdr *)(base + __ehdr_start.e_phoff);

    for (const Elf64_Phdr *segment = segments; segment < segments + __ehdr_start.e_phnum; segment++) {
        uintptr_t start = (base + segment->p_vaddr) & -PAGE_SIZE,
                  end = (base + segment->p_vaddr + segment->p_memsz) & -PAGE_SIZE;
        if (segment->p_type == PT_GNU_RELRO && syscall(SYS_mprotect, start, end - start, PROT_READ) < 0)
            minilibc_fail("cannot make the relocated data read-only\n");
    }
}

UNGUARDED _Noreturn void minilibc_start(char **stack) {
    /* The compiler finds the guard in the sixth word of the thread's block. */
    static uintptr_t thread_block[8];
    int argc = (int)(uintptr_t)stack[0];
    char **argv = stack + 1, **end = argv + argc + 1;

    relocate((uintptr_t)&__ehdr_start);
    for (environ = end; *end; end++)
        ;
    for (const Elf64_auxv_t *entry = (const Elf64_auxv_t *)(end + 1); entry->a_type != AT_NULL; entry++)
        if (entry->a_type == AT_SECURE)
            minilibc_is_secure = entry->a_un.a_val;
        else if (entry->a_type == AT_RANDOM) /* A zero byte stops a string that runs over. */
            thread_block[5] = *(const uintptr_t *)entry->a_un.a_val << 8;
    if (syscall(SYS_arch_prctl, ARCH_SET_FS, thread_block) < 0)
        __builtin_trap();
    protect_relocated((uintptr_t)&__ehdr_start);

    char *name = argc > 0 ? argv[0] : (char *)"", *slash = strrchr(name, '/');
    program_invocation_short_name = slash ? slash + 1 : name;
    _exit(main(argc, argv));
}
/* NOLINTEND(performance-no-int-to-ptr) */
