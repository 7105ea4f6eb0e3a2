// Decimal text to doubles and back, exactly, and whatever the C locale is.
#pragma once

#include <algorithm>
#include <charconv>
#include <cmath>
#include <cstdint>
#include <locale>
#include <sstream>
#include <string>
#include <string_view>

namespace dq {

using Text = std::string_view;

inline bool is_digit(char c) { return c >= '0' && c <= '9'; }

// The exact conversions. Where the standard library lacks them, streams do the same more slowly.
#ifdef __cpp_lib_to_chars
inline bool convert(Text text, double& value) {
    return std::from_chars(text.data(), text.data() + text.size(), value).ec == std::errc();
}
inline void append(std::string& out, double value) {
    char digits[32];
    out.append(digits, std::to_chars(digits, digits + sizeof digits, value).ptr - digits);
}
#else
inline bool convert(Text text, double& value) {
    std::istringstream stream{std::string(text)};
    stream.imbue(std::locale::classic());
    return bool(stream >> value);
}
inline void append(std::string& out, double value) {
    std::ostringstream stream;
    stream.imbue(std::locale::classic());
    stream.precision(17);
    stream << value;
    out += stream.str();
}
#endif

struct Number {
    double value = 0;
    int64_t exponent = 0;    // of ten, at the last digit
    char mark = 0;           // the decimal point or comma
    bool groupable = false;  // like 1,234, where the mark might separate thousands
};

// Read a finite decimal number from the start of some text. Return its length, or 0.
inline size_t parse_number(Text text, Number& number) {
    static constexpr double tens[] = {1e0,  1e1,  1e2,  1e3,  1e4,  1e5,  1e6,  1e7,
                                      1e8,  1e9,  1e10, 1e11, 1e12, 1e13, 1e14, 1e15,
                                      1e16, 1e17, 1e18, 1e19, 1e20, 1e21, 1e22};
    const char *at = text.data(), *end = at + text.size();
    uint64_t digits = 0;  // all of them as one integer, if there are at most 19
    const auto read_sign = [&] { return at < end && (*at == '-' || *at == '+') && *at++ == '-'; };
    const auto read_digits = [&] {
        const char* first = at;
        for (; at < end && is_digit(*at); ++at) digits = 10 * digits + (*at - '0');
        return at - first;
    };
    const bool negative = read_sign();
    const char* start = at;
    int64_t whole = read_digits(), fraction = 0, power = 0;
    if (at < end && (*at == '.' || *at == ',')) {
        number.mark = *at++;
        fraction = read_digits();
        number.groupable = fraction == 3 && whole > 0 && whole < 4 && *start != '0';
    }
    if (whole + fraction == 0) return 0;
    if (at < end && (*at == 'e' || *at == 'E')) {
        ++at;
        number.groupable = false;
        const bool down = read_sign();
        if (at == end || !is_digit(*at)) return 0;
        for (; at < end && is_digit(*at); ++at)
            power = std::min<int64_t>(10 * power + *at - '0', 9999);
        if (down) power = -power;
    }

    const int64_t exponent = number.exponent = power - fraction;
    double& value = number.value;
    if (whole + fraction <= 19 && digits < (1ULL << 53) && std::abs(exponent) <= 22) {
        value = double(digits);  // both factors are exact, so the result is correctly rounded
        value = exponent < 0 ? value / tens[-exponent] : value * tens[exponent];
    } else {
        Text plain(start, at - start);
        std::string copy;
        if (number.mark == ',') {
            copy = plain;
            copy[whole] = '.';
            plain = copy;
        }
        if (!convert(plain, value)) {
            if (whole + power > 0) return 0;
            value = 0;  // too small for a double
        }
    }
    if (negative) value = -value;
    return at - text.data();
}

}  // namespace dq
