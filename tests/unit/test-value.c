#include "base/buffer.h"
#include "base/clock.h"
#include "config/value.h"
#include "support.h"

typedef struct Case {
    const char *text;
    uint64_t value;
} Case;

static int seconds(const char *text, uint64_t *ret, Error *error) {
    return value_time(text, USEC_PER_SEC, ret, error);
}

static void check_parser(int (*parse)(const char *, uint64_t *, Error *), const Case *good,
                         char *const *bad) {
    for (; good->text; good++) {
        uint64_t value = 7;
        cr_assert_eq(parse(good->text, &value, NULL), 0, "%s", good->text);
        cr_assert_eq(value, good->value, "%s", good->text);
    }
    STRV_FOREACH(text, bad) {
        uint64_t value = 7;
        Error error = {};
        cr_assert_eq(parse(*text, &value, &error), -EINVAL, "%s", *text);
        cr_assert_eq(value, 7);
        assert_contains(error.message, *text);
    }
}

Test(value, time_spans_add_up_their_terms) {
    static const Case good[] = {
        { "0", 0 },
        { "90", 90000000 },
        { "1.5s", 1500000 },
        { ".5", 500000 },
        { "2 m", 120000000 },
        { "1h30min", 5400000000 },
        { "1s 5ms 3us", 1005003 },
        { "1M", 2629800000000 },
        { "1d", 86400000000 },
        { "infinity", UINT64_MAX },
        {},
    };
    check_parser(
        seconds, good,
        STRV("", "s", "-1", "1,5s", "1 30", "1h 30", "1.", "1.2.3s", "5S", "Infinity", "1e3", "600000y"));
}

Test(value, sizes_count_in_powers_of_1024) {
    static const Case good[] = {
        { "0", 0 },
        { "4096", 4096 },
        { "1K", 1024 },
        { "1.5G", 3ULL << 29 },
        { "1M 1B", 1048577 },
        { "15E", 15ULL << 60 },
        { "0.5E", 1ULL << 59 },
        { "infinity", UINT64_MAX },
        {},
    };
    check_parser(value_size, good,
                 STRV("", "200m", "200MB", "1,5G", "1.000", "1 000", "-1", "0x10", "16E",
                      "18446744073709551615", "18446744073709551616"));
}

Test(value, percentages_have_two_decimals_at_most) {
    static const Case good[] = { { "50%", 5000 }, { "12.25%", 1225 }, { "0.1%", 10 }, { "250%", 25000 }, {} };
    check_parser(value_percent, good, STRV("", "%", "50", "1,5%", "1.234%", "5% 5%", "-5%", "infinity"));
}

Test(value, booleans_are_those_of_systemd) {
    bool value = false;
    STRV_FOREACH(text, STRV("yes", "true", "on", "1", "y", "t", "TRUE"))
        cr_assert(value_boolean(*text, &value, NULL) == 0 && value);
    STRV_FOREACH(text, STRV("no", "false", "off", "0", "n", "f", "No"))
        cr_assert(value_boolean(*text, &value, NULL) == 0 && !value);
    STRV_FOREACH(text, STRV("", "2", "ye", "yes please"))
        cr_assert_eq(value_boolean(*text, &value, NULL), -EINVAL);
}

Test(value, numbers_are_plain_decimals_in_range) {
    uint64_t number = 0;
    int32_t level = 0;
    cr_assert(value_number("64", 1, 64, &number, NULL) == 0 && number == 64);
    STRV_FOREACH(text, STRV("0", "65", "010", "+1", "1.0", "", "99999999999999999999"))
        cr_assert_eq(value_number(*text, 1, 64, &number, NULL), -EINVAL, "%s", *text);
    cr_assert(value_signed("-20", -20, 19, &level, NULL) == 0 && level == -20);
    STRV_FOREACH(text, STRV("-21", "20", "--1", "-", "4294967295"))
        cr_assert_eq(value_signed(*text, -20, 19, &level, NULL), -EINVAL, "%s", *text);
}

Test(value, words_lose_their_quotes_and_escapes) {
    _cleanup_strv_ char **words = NULL;
    cr_assert_eq(value_words(" a\t\"b c\" 'd \"e' -\"/f g\" h\\ i \\x41\\n '' \\\\ x,y", &words, NULL), 0);
    cr_assert(strv_equal(words, STRV("a", "b c", "d \"e", "-/f g", "h i", "A\n", "", "\\", "x,y")));
    STRV_FOREACH(text, STRV("\"open", "it's", "a\\", "\\q", "\\x00", "\\x4"))
        cr_assert_eq(value_words(*text, &words, NULL), -EINVAL, "%s", *text);
}

Test(value, lists_refuse_what_only_looks_split_or_expanded) {
    _cleanup_strv_ char **words = NULL;
    STRV_FOREACH(text, STRV("/a,/b", "/a; /b", "/home/*/.ssh", "/run/user/%U", "/a/$USER"))
        cr_assert_eq(value_list(*text, &words, NULL), -EINVAL, "%s", *text);
    cr_assert_eq(value_list("\"/a,b*\"", &words, NULL), 0);
    cr_assert(strv_equal(words, STRV("/a,b*")));
}

Test(value, the_number_of_words_is_bounded) {
    _cleanup_(buffer_done) Buffer text = {};
    _cleanup_strv_ char **words = NULL;
    for (int i = 0; i <= VALUE_WORDS_MAX; i++)
        buffer_printf(&text, "a ");
    cr_assert_eq(value_words(text.data, &words, NULL), -EINVAL);
    cr_assert_eq(value_words(text.data + 2, &words, NULL), 0);
}

Test(value, paths_are_absolute_and_normalized) {
    _cleanup_free_ char *path = NULL, *root = NULL;
    cr_assert(value_path("//a/./b..//.c/", &path, NULL) == 0 && streq(path, "/a/b../.c"));
    cr_assert(value_path("/./", &root, NULL) == 0 && streq(root, "/"));
    STRV_FOREACH(text, STRV("", "a/b", "~/a", "/a/../b", "/.."))
        cr_assert_eq(value_path(*text, &path, NULL), -EINVAL, "%s", *text);
}

Test(value, lookalikes_and_comments_pass_only_in_quotes) {
    STRV_FOREACH(text,
                 STRV("a # b", "a\t;b", "#a", "\u201c/a b\u201d", "a\u00a0b", "a\u200b", "a\nb", "'a' #b"))
        cr_assert_eq(value_check(*text, NULL), -EINVAL, "%s", *text);
    STRV_FOREACH(text, STRV("a#b", "\"a # b\"", "'a \" ;b'", "\"/Bob\u2019s\"", "caf\u00e9", "\"\\\" #\""))
        cr_assert_eq(value_check(*text, NULL), 0, "%s", *text);
}

Test(value, words_may_have_the_marks_of_their_language_but_no_false_quotes_or_blanks) {
    STRV_FOREACH(text, STRV("A=Tom\u2019s", "A=cafe\u0301", "\u0645\u06cc\u200c\u0631\u0648\u0645")) {
        cr_assert_eq(value_check_as(VALUE_WORDS, *text, NULL), 0, "%s", *text);
        cr_assert_eq(value_check(*text, NULL), -EINVAL, "%s", *text);
    }
    STRV_FOREACH(text, STRV("A=\u2018b c\u2019", "A=\u2019b\u2019", "a\u00a0b", "a\u200c", "a # b"))
        cr_assert_eq(value_check_as(VALUE_WORDS, *text, NULL), -EINVAL, "%s", *text);
}
