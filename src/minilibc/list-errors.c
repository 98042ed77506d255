/* Runs at build time, and prints the table of error texts as C. */

#include <errno.h>
#include <stdio.h>
#include <string.h>

int main(void) {
    puts("#include \"minilibc/minilibc.h\"\nconst char minilibc_error_texts[] =");
    for (int code = 0; code <= EHWPOISON; code++)
        printf("    \"%s\\0\"\n", strerrordesc_np(code) ?: "");
    return puts(";") < 0 || fflush(stdout) != 0;
}
