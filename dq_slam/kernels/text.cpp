// Graph files: tagged lines of ids and numbers to arrays, and arrays to lines.
// What a tag means is left to Python. Nothing here depends on the C locale.

#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>

#include <algorithm>
#include <charconv>
#include <cmath>
#include <cstdint>
#include <locale>
#include <map>
#include <sstream>
#include <string>
#include <string_view>
#include <unordered_map>
#include <vector>

namespace py = pybind11;

namespace {

using Text = std::string_view;

bool is_digit(char c) { return c >= '0' && c <= '9'; }

// The exact conversions. Where the standard library lacks them, streams do the same more slowly.
#ifdef __cpp_lib_to_chars
bool convert(Text text, double& value) {
    return std::from_chars(text.data(), text.data() + text.size(), value).ec == std::errc();
}
void append(std::string& out, double value) {
    char digits[32];
    out.append(digits, std::to_chars(digits, digits + sizeof digits, value).ptr - digits);
}
#else
bool convert(Text text, double& value) {
    std::istringstream stream{std::string(text)};
    stream.imbue(std::locale::classic());
    return bool(stream >> value);
}
void append(std::string& out, double value) {
    std::ostringstream stream;
    stream.imbue(std::locale::classic());
    stream.precision(17);
    stream << value;
    out += stream.str();
}
#endif

struct Number {
    double value = 0;
    uint64_t digits = 0;     // all of them as one integer, if there are at most 19
    int64_t exponent = 0;    // of ten, at the last digit
    char mark = 0;           // the decimal point or comma
    bool groupable = false;  // like 1,234, where the mark might separate thousands
};

// Read a whole field as a finite decimal number.
bool parse_number(Text field, Number& number) {
    static constexpr double tens[] = {1e0,  1e1,  1e2,  1e3,  1e4,  1e5,  1e6,  1e7,
                                      1e8,  1e9,  1e10, 1e11, 1e12, 1e13, 1e14, 1e15,
                                      1e16, 1e17, 1e18, 1e19, 1e20, 1e21, 1e22};
    const char *at = field.data(), *end = at + field.size();
    const auto read_sign = [&] { return at < end && (*at == '-' || *at == '+') && *at++ == '-'; };
    const auto read_digits = [&] {
        const char* first = at;
        for (; at < end && is_digit(*at); ++at) number.digits = 10 * number.digits + (*at - '0');
        return at - first;
    };
    const bool negative = read_sign();
    const char* start = at;
    int64_t whole = read_digits(), fraction = 0, power = 0;
    if (at < end && (*at == '.' || *at == ',')) {
        number.mark = *at++;
        fraction = read_digits();
        number.groupable = at == end && fraction == 3 && whole > 0 && whole < 4 && *start != '0';
    }
    if (whole + fraction == 0) return false;
    if (at < end && (*at == 'e' || *at == 'E')) {
        ++at;
        const bool down = read_sign();
        if (at == end) return false;
        for (; at < end && is_digit(*at); ++at)
            power = std::min<int64_t>(10 * power + *at - '0', 9999);
        if (down) power = -power;
    }
    if (at != end) return false;

    const int64_t exponent = number.exponent = power - fraction;
    double& value = number.value;
    if (whole + fraction <= 19 && number.digits < (1ULL << 53) && std::abs(exponent) <= 22) {
        value =
            double(number.digits);  // both factors are exact, so the result is correctly rounded
        value = exponent < 0 ? value / tens[-exponent] : value * tens[exponent];
    } else {
        Text plain(start, end - start);
        std::string copy;
        if (number.mark == ',') {
            copy = plain;
            copy[whole] = '.';
            plain = copy;
        }
        if (!convert(plain, value)) {
            if (whole + power > 0) return false;
            value = 0;  // too small for a double
        }
    }
    if (negative) value = -value;
    return true;
}

// Split the line at `at` into fields, up to any comment, and move `at` to the next line.
// Commas separate fields if the first field ends in one, but never inside quotes.
void split_line(const char*& at, const char* end, std::vector<Text>& fields) {
    const auto is_plain = [](char c) { return (unsigned char)c > '#' && c != ';' && c != ','; };
    const auto in_line = [&] { return at < end && *at != '\n' && *at != '\r'; };
    bool commas = false, quoted = false;
    fields.clear();
    while (in_line() && *at != '#') {
        if (!is_plain(*at) && *at != '!') {
            quoted ^= *at == '"';
            commas |= *at == ',' && fields.size() <= 1 && !quoted;
            // Elsewhere, a comma before a digit starts a number such as ,5.
            const bool decimal = *at == ',' && !(commas && !quoted) && at + 1 < end &&
                                 is_digit(at[1]) && !fields.empty();
            if (!decimal) {
                ++at;
                continue;
            }
        }
        const char* start = at++;
        const bool keep_commas = !fields.empty() && (quoted || !commas);
        while (at < end && (is_plain(*at) || *at == '!' ||
                            (*at == ',' && keep_commas && at + 1 < end && is_digit(at[1]))))
            ++at;
        fields.emplace_back(start, at - start);
    }
    while (in_line()) ++at;
    if (at < end && *at++ == '\r' && at < end && *at == '\n') ++at;
}

// The lines that have one tag and one number of fields.
struct Block {
    std::vector<int64_t> lines;
    std::vector<int32_t> ids;  // indices into Scanner::names
    std::vector<double> values;
};

struct Place {
    int64_t line = 0;  // 0: nowhere
    size_t field = 0;
    std::string tag, text;
};

struct Scanner {
    std::map<std::string, int> id_counts;
    std::map<std::pair<std::string, size_t>, Block> blocks;
    std::map<std::string, std::pair<int64_t, int64_t>> skipped;  // first line, count
    std::vector<std::string> names;
    std::unordered_map<uint64_t, int32_t> index_of[2];  // by magnitude; [1] holds the negative ids
    Place fault, groupable[2];                          // [0] with a point, [1] with a comma
    bool marked[2] = {false, false};
    int64_t line = 0, last_line = 0;
    std::string tag;

    void note(Place& place, size_t field, Text text) {
        if (!place.line) place = {line, field, tag, std::string(text.substr(0, 40))};
    }

    bool read_number(size_t field, Text text, Number& number) {
        if (!parse_number(text, number)) return false;
        if (number.mark) marked[number.mark == ','] = true;
        if (number.groupable) note(groupable[number.mark == ','], field, text);
        return true;
    }

    int32_t read_id(size_t field, Text text, bool list) {
        const char* end = text.data() + text.size();
        uint64_t size = 0;
        const auto read =
            std::from_chars(text.data() + (text[0] == '-' || text[0] == '+'), end, size);
        if (read.ec != std::errc() || read.ptr != end) {
            // 7.0 is 7, but 8.6e18 has lost digits, and in a list 7,0 may be two ids.
            Number number;
            if (!read_number(field, text, number) || number.exponent > 0 || (list && number.mark) ||
                std::abs(number.value) >= 0x1p53 || number.value != std::floor(number.value))
                return note(fault, field, text), 0;
            size = uint64_t(std::abs(number.value));
        }
        const bool negative = text[0] == '-' && size;
        const auto [entry, added] = index_of[negative].try_emplace(size, int32_t(names.size()));
        if (added) names.push_back((negative ? "-" : "") + std::to_string(size));
        return entry->second;
    }

    void read_line(const std::vector<Text>& fields) {
        constexpr size_t most_tags = 100, longest_tag = 40;
        tag = fields[0].substr(0, longest_tag);
        for (char& c : tag) c = c >= 'a' && c <= 'z' ? c - 'a' + 'A' : c;
        if (tag[0] == '%' || tag.rfind("//", 0) == 0) return;
        last_line = line;
        const auto known = id_counts.find(tag);
        if (known == id_counts.end()) {
            if (skipped.size() >= most_tags && !skipped.count(tag)) tag = "...";
            ++skipped.try_emplace(tag, line, 0).first->second.second;
            return;
        }
        const bool list = known->second < 0 && fields.size() > 1;
        Block& block = blocks[{tag, list ? 1 : fields.size() - 1}];
        block.lines.resize(block.lines.size() + (list ? fields.size() - 1 : 1), line);
        for (size_t field = 1; field < fields.size(); ++field) {
            if (list || field <= size_t(known->second)) {
                block.ids.push_back(read_id(field, fields[field], list));
            } else {
                Number number;
                if (!read_number(field, fields[field], number)) note(fault, field, fields[field]);
                block.values.push_back(number.value);
            }
        }
    }
};

// Hand a vector to NumPy, as so many rows, without copying it.
template <class T>
py::array_t<T> as_rows(std::vector<T>& items, size_t rows) {
    auto* kept = new std::vector<T>(std::move(items));
    const py::capsule owner(kept, [](void* p) { delete static_cast<std::vector<T>*>(p); });
    return py::array_t<T>(std::vector<size_t>{rows, kept->size() / rows}, kept->data(), owner);
}

py::object as_tuple(const Place& place) {
    if (!place.line) return py::none();
    return py::make_tuple(place.line, place.tag, place.field, py::bytes(place.text));
}

Text view(const py::bytes& data) {
    return {PyBytes_AS_STRING(data.ptr()), size_t(PyBytes_GET_SIZE(data.ptr()))};
}

py::tuple scan_text(const py::bytes& data, const py::dict& id_counts) {
    Scanner scanner;
    for (const auto& [tag, count] : id_counts)
        scanner.id_counts[tag.cast<std::string>()] = count.cast<int>();
    const Text text = view(data);
    {
        const py::gil_scoped_release release;
        std::vector<Text> fields;
        for (const char *at = text.data(), *end = at + text.size(); at < end;) {
            ++scanner.line;
            split_line(at, end, fields);
            if (!fields.empty()) scanner.read_line(fields);
        }
    }
    py::list blocks, names, skipped;
    for (auto& [shape, block] : scanner.blocks) {
        const size_t rows = block.lines.size();
        blocks.append(py::make_tuple(shape.first, as_rows(block.lines, rows).attr("ravel")(),
                                     as_rows(block.ids, rows), as_rows(block.values, rows)));
    }
    for (const std::string& name : scanner.names) names.append(name);
    for (const auto& [tag, seen] : scanner.skipped)
        skipped.append(py::make_tuple(seen.first, py::bytes(tag), seen.second));
    Place ambiguous;
    for (int mark : {0, 1})
        if (scanner.marked[!mark] && scanner.groupable[mark].line)
            ambiguous = scanner.groupable[mark];
    return py::make_tuple(blocks, names, skipped, as_tuple(scanner.fault), as_tuple(ambiguous),
                          scanner.last_line);
}

py::bytes format_text(
    const py::bytes& heads,
    const py::array_t<double, py::array::c_style | py::array::forcecast>& values) {
    const auto rows = values.unchecked<2>();
    Text rest = view(heads);
    std::string out;
    {
        const py::gil_scoped_release release;
        for (py::ssize_t row = 0; row < rows.shape(0); ++row) {
            const Text head = rest.substr(0, rest.find('\n'));
            rest.remove_prefix(std::min(head.size() + 1, rest.size()));
            out += head;
            for (py::ssize_t column = 0; column < rows.shape(1); ++column) {
                if (column || !head.empty()) out += ' ';
                append(out, rows(row, column) + 0.0);  // the sum turns -0 into 0
            }
            out += '\n';
        }
    }
    return py::bytes(out);
}

}  // namespace

void bind_text(py::module_& module) {
    module.def("scan_text", &scan_text, py::arg("data"), py::arg("id_counts"));
    module.def("format_text", &format_text, py::arg("heads"), py::arg("values"));
}
