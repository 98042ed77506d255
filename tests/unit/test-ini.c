#include <iconv.h>
#include <sys/stat.h>
#include <unistd.h>

#include "config/ini.h"
#include "config/lookup.h"
#include "support.h"

typedef struct Sample {
    unsigned count, part_counts[2];
    char *title;
    char **paths;
} Sample;

static Sample sample;
static Error error;

static int open_part(IniReader *reader, const char *label, void **ret, Error *cause) {
    unsigned index = 0;
    int r = value_choice(label, STRV("One", "Two"), &index, cause);
    *ret = &sample.part_counts[index];
    return r;
}

static const IniKey main_keys[] = {
    { "Count", ini_unsigned, offsetof(Sample, count), "2", 0, 64 },
    { "Title", ini_string, offsetof(Sample, title) },
    { "Paths", ini_list, offsetof(Sample, paths), .check = ini_check_path },
    {},
};
static const IniKey part_keys[] = { { "Size", ini_unsigned, 0, .maximum = 9 }, {} };
static const IniSection sections[] = { { "Main", main_keys }, { "Part", part_keys, .open = open_part }, {} };

TestSuite(ini, .init = scratch_enter, .fini = scratch_leave);

static int load(void) {
    _cleanup_strv_ char **paths = NULL;
    free(sample.title);
    strv_free(sample.paths);
    sample = (Sample){};

    int r = lookup_with_drop_ins(STRV("etc", "run", "lib"), "x", ".ini", &paths, &error);
    if (r <= 0)
        return r;
    r = ini_read_files(&(IniReader){ .sections = sections, .object = &sample }, paths, &error);
    return r < 0 ? r : 1;
}

static void assert_clean_result(const void *data, size_t size) {
    scratch_write_data("etc/x.ini", data, size);
    cr_assert_eq(load(), 1, "%s", error.message);
    cr_assert_eq(sample.count, 5);
    cr_assert_str_eq(sample.title, "caf\u00e9 \U0001f600");
    cr_assert(strv_equal(sample.paths, STRV("/a b", "/c")));
}

#define TITLE "Title=caf\u00e9 \U0001f600"
#define CLEAN "[Main]\nCount=5\n" TITLE "\nPaths=\"/a b\" /c\n"

Test(ini, layout_does_not_change_the_result) {
    char *const *texts =
        STRV(CLEAN, "\xef\xbb\xbf" CLEAN, "# from one file\n\xef\xbb\xbf" CLEAN, "# Latin-1: caf\xe9\n" CLEAN,
             "[Main]\r\nCount=5\r\n" TITLE "\r\nPaths=\"/a b\" \\\r\n/c\r\n",
             "[Main]\rCount=5\r" TITLE "\rPaths='/a b' /c",
             "\n; one\n\t[ Main ] \n  # two \\\n\tCount\t= 5 \n" TITLE "\t\nPaths = /a\\ b\nPaths=/c\n\n",
             "[Main]\n" TITLE "\nPaths=\\\n  \"/a b\" \\ \n# skipped\n  /c \\\n\nCount=5\\",
             "[Main]\nCount=9\nPaths=/old\nPaths=\n" CLEAN);
    STRV_FOREACH(text, texts)
        assert_clean_result(*text, strlen(*text));
}

#define WIDE_ENCODINGS STRV("UTF-16LE", "UTF-16BE", "UTF-32LE", "UTF-32BE")

static size_t encode(const char *encoding, char *text, char wide[static 512]) {
    size_t n_in = strlen(text), n_out = 512;
    iconv_t converter = iconv_open(encoding, "UTF-8");
    cr_assert_eq(iconv(converter, &text, &n_in, &wide, &n_out), 0);
    iconv_close(converter);
    return 512 - n_out;
}

Test(ini, wide_encodings_with_a_byte_order_mark_do_not_change_the_result) {
    char wide[512];
    STRV_FOREACH(encoding, WIDE_ENCODINGS)
        assert_clean_result(wide, encode(*encoding, "\ufeff" CLEAN, wide));
}

Test(ini, wide_encodings_without_a_mark_are_refused_and_the_rest_is_still_made_out) {
    char wide[512];
    STRV_FOREACH(encoding, WIDE_ENCODINGS) {
        scratch_write_data("etc/x.ini", wide, encode(*encoding, "[Main]\r\nCount=5\r\n", wide));
        cr_assert_lt(load(), 0);
        assert_contains(error.message, "x.ini:1: the line holds a NUL");
        assert_contains(error.message, "convert it with `iconv");
        cr_assert_eq(sample.count, 5);
    }
}

Test(ini, a_wide_unit_that_is_no_character_is_reported_with_its_line) {
    char wide[512];
    size_t size = encode("UTF-16LE", "\ufeff[Main]\nTitle=\U0001f600\nCount=5\n", wide);

    scratch_write_data("etc/x.ini", wide, size - 1);
    cr_assert_lt(load(), 0);
    assert_contains(error.message, "x.ini:3: the byte 0xff is not valid text");

    char *high_surrogate = memmem(wide, size, "\x3d\xd8", 2);
    high_surrogate[1] = '\0';
    scratch_write_data("etc/x.ini", wide, size);
    cr_assert_lt(load(), 0);
    assert_contains(error.message, "x.ini:2: the byte 0xff is not valid text");
    cr_assert_eq(sample.count, 5);
}

Test(ini, an_error_has_file_line_and_cause) {
    static const char *const cases[][2] = {
        { "[Main]\nCuont=1", ":2: unknown key \"Cuont\" (did you mean \"Count\"?)" },
        { "[Main]\r\n\r\ncount=1",
          ":3: unknown key \"count\" (did you mean \"Count\"? Letter case matters)" },
        { "[main]", ":1: unknown section \"main\" (did you mean \"Main\"?" },
        { "[Other]\nCount=x", ":1: unknown section \"Other\"" },
        { "[Main", ":1: the section header \"[Main\" lacks" },
        { "[Main] Count=1", ":1: \"Count=1\" follows the section header" },
        { "[Main One]", ":1: [Main] takes no name" },
        { "[Part]", ":1: [Part] needs a name" },
        { "[Part Nine]", ":1: \"Nine\" is not one of: One, Two" },
        { "Count=1", ":1: Count= belongs in the section [Main]" },
        { "Other=1", ":1: \"Other\" comes before any section" },
        { "[Main]\nSize=1", ":2: Size= belongs in the section [Part]" },
        { "[Main]\nCount: 1", ":2: \"Count: 1\" is neither KEY=VALUE" },
        { "[Main]\nCount=1 # one", ":2: Count=: \"# one\" looks like a comment" },
        { "[Main]\nCount='1'", ":2: Count=: write '1' without the quotes" },
        { "[Main]\nCount=1,5", ":2: Count=: \"1,5\" is not a whole number without a sign; a comma" },
        { "[Main]\nTitle=\u201ca\u201d", ":2: Title=: found U+201C, a curly quote" },
        { "[Main]\nCount\u00a0=1", ":2: found U+00A0, a no-break space" },
        { "[Main]\nTitle=caf\xe9", ":2: the byte 0xe9 is not valid text" },
        { "[Main]\nTitle=\x1b[0m", ":2: the line holds the control character 0x1b" },
        { "[Main]\nPaths=/a \\\n /b\nPaths=c", ":4: Paths=: \"c\" is not an absolute path" },
        { "[Main]\nPaths=\"\"", ":2: Paths=: there is nothing between the quotes" },
    };
    for (size_t i = 0; i < ELEMENTSOF(cases); i++) {
        scratch_write("etc/x.ini", cases[i][0]);
        cr_assert_lt(load(), 0, "%s", cases[i][0]);
        cr_assert(startswith(error.message, "etc/x.ini:"));
        assert_contains(error.message, cases[i][1]);
    }
}

Test(ini, a_nul_cuts_nothing_short_unseen) {
    static const char text[] = "[Main]\nPaths=/a\0 /b\n";
    scratch_write_data("etc/x.ini", text, sizeof(text) - 1);
    cr_assert_lt(load(), 0);
    assert_contains(error.message, "x.ini:2: the line holds a NUL");
}

Test(ini, named_sections_fill_their_own_structs) {
    scratch_write("etc/x.ini", "[Part Two]\nSize=2\n[Part  One ]\nSize=1\n[Main]\nCount=7\nCount=\n");
    cr_assert_eq(load(), 1);
    cr_assert(sample.part_counts[0] == 1 && sample.part_counts[1] == 2 && sample.count == 2);
}

Test(ini, drop_ins_apply_in_the_order_of_their_names_across_folders) {
    scratch_write("run/x.ini", "[Main]\nPaths=/main");
    scratch_write("lib/x.ini", "hidden");
    scratch_write("lib/x.ini.d/a-b.conf", "[Main]\nPaths=/1");
    scratch_write("etc/x.ini.d/a.conf", "[Main]\nPaths=/2");
    scratch_write("lib/x.ini.d/a.conf", "hidden");
    scratch_write("run/x.ini.d/b.conf", "[Main]\nPaths=/3");
    scratch_write("lib/x.ini.d/c.conf", "masked");
    cr_assert_eq(symlink("/dev/null", "etc/x.ini.d/c.conf"), 0);
    scratch_write("etc/x.ini.d/d.conf~", "a backup");
    scratch_write("etc/x.ini.d/.#d.conf", "a lock");
    cr_assert_eq(load(), 1, "%s", error.message);
    cr_assert(strv_equal(sample.paths, STRV("/main", "/1", "/2", "/3")));
}

Test(ini, an_empty_file_or_a_link_to_null_masks) {
    scratch_write("lib/x.ini", CLEAN);
    scratch_write("etc/x.ini", "");
    cr_assert_eq(load(), 0);
    cr_assert(unlink("etc/x.ini") == 0 && symlink("/dev/null", "etc/x.ini") == 0);
    cr_assert_eq(load(), 0);
}

Test(ini, what_is_not_a_small_regular_file_is_an_error) {
    scratch_write("lib/x.ini", CLEAN);
    scratch_write("etc/x.ini", CLEAN);
    cr_assert_eq(truncate("etc/x.ini", LINES_FILE_MAX + 1), 0);
    cr_assert_eq(load(), -EFBIG);

    cr_assert(unlink("etc/x.ini") == 0 && mkfifo("etc/x.ini", 0644) == 0);
    cr_assert_lt(load(), 0);
    assert_contains(error.message, "etc/x.ini: not a regular file");

    cr_assert(unlink("etc/x.ini") == 0 && symlink("nowhere", "etc/x.ini") == 0);
    cr_assert_lt(load(), 0);
    assert_contains(error.message, "etc/x.ini: the link cannot be followed");
}
