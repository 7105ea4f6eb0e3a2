// Graph files: tagged lines of ids and numbers to arrays, and arrays to lines.
// What a tag means is left to Python.

#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>

#include <cstdlib>
#include <map>
#include <memory>
#include <unordered_map>
#include <vector>

#include "numbers.hpp"

namespace py = pybind11;

namespace {

using namespace dq;

// Walks through the fields of one line after another. A # starts a comment. Commas separate
// fields if the line's first field ends in one, but never inside quotes.
class Cursor {
public:
    explicit Cursor(Text text) : at_(text.data()), end_(at_ + text.size()) {}
    bool done() const { return at_ == end_; }

    // The line's next field, or nothing at its end.
    Text field() {
        for (; in_line() && *at_ != '#' && !in_field(count_ > 1); ++at_) {
            quoted_ ^= *at_ == '"';
            commas_ |= *at_ == ',' && count_ <= 1 && !quoted_;
        }
        const char* start = at_;
        while (in_field(count_ > 0)) ++at_;
        ++count_;
        return {start, size_t(at_ - start)};
    }

    // The usual case in one pass: a space, then a number with no comma. False moves nothing.
    bool plain_number(Number& number, Text& text) {
        if (done() || *at_ != ' ') return false;
        text = {at_ + 1, parse_number({at_ + 1, size_t(end_ - at_ - 1)}, number)};
        const char* after = text.data() + text.size();
        if (text.empty() || number.mark == ',' || (after < end_ && uint8_t(*after) > ' '))
            return false;
        at_ = after;
        return true;
    }

    void next_line() {
        while (in_line()) ++at_;
        if (!done() && *at_++ == '\r' && !done() && *at_ == '\n') ++at_;
        count_ = commas_ = quoted_ = 0;
    }

private:
    bool in_line() const { return !done() && *at_ != '\n' && *at_ != '\r'; }
    bool in_field(bool may_be_decimal) const {
        if (done()) return false;
        if (*at_ == '#') return may_be_decimal && at_[-1] == '.';  // Windows prints 1.#INF
        if (*at_ != ',') return uint8_t(*at_) > ' ' && *at_ != '"' && *at_ != ';';
        return may_be_decimal && (quoted_ || !commas_) && at_ + 1 < end_ && is_digit(at_[1]);
    }

    const char *at_, *end_;
    size_t count_ = 0;
    bool commas_ = false, quoted_ = false;
};

// A list that grows by realloc, which moves large ones without touching their pages again.
template <class T>
class List {
public:
    void append(const T* items, size_t count) {
        if (size_ + count > room_) {
            void* larger = std::realloc(items_.get(), (room_ = 2 * room_ + count) * sizeof(T));
            if (!larger) throw std::bad_alloc();
            items_.release();
            items_.reset(static_cast<T*>(larger));
        }
        std::copy_n(items, count, items_.get() + size_);
        size_ += count;
    }
    size_t size() const { return size_; }

    // Hand the items over to NumPy, as so many rows.
    py::array_t<T> as_rows(size_t rows) {
        const std::vector<size_t> shape{rows, size_ / rows};
        if (!items_) return py::array_t<T>(shape);
        const py::capsule owner(items_.get(), [](void* items) { std::free(items); });
        return py::array_t<T>(shape, items_.release(), owner);
    }

private:
    std::unique_ptr<T, void (*)(void*)> items_{nullptr, std::free};
    size_t size_ = 0, room_ = 0;
};

// The lines that have one tag and one number of fields.
struct Block {
    List<int64_t> lines;
    List<int32_t> ids;  // indices into Scanner::names
    List<double> values;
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
    // Each id's place in `names`, from 1. Ids that count up from 0 need no hashing.
    std::vector<int32_t> place_of_small;
    std::unordered_map<uint64_t, int32_t> place_of[2];  // by magnitude; [1] holds the negative ids
    Place fault, marked[2], groupable[2];               // [0] with a point, [1] with a comma
    int64_t line = 0, last_line = 0;
    std::string tag;  // the line in hand
    std::vector<int32_t> ids;
    std::vector<double> values;

    void note(Place& place, size_t field, Text text) {
        if (!place.line) place = {line, field, tag, std::string(text.substr(0, 40))};
    }

    void note_mark(size_t field, Text text, const Number& number) {
        if (number.mark) note(marked[number.mark == ','], field, text);
        if (number.groupable) note(groupable[number.mark == ','], field, text);
    }

    bool read_number(size_t field, Text text, Number& number) {
        if (parse_number(text, number = {}) != text.size()) return false;
        note_mark(field, text, number);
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
        const bool small = !negative && size < place_of_small.size();
        int32_t& place = small ? place_of_small[size] : place_of[negative][size];
        if (!place) {
            names.push_back(negative ? "-" + std::to_string(size) : std::to_string(size));
            place = int32_t(names.size());
        }
        return place - 1;
    }

    void read_line(Cursor& cursor) {
        constexpr size_t most_tags = 100, longest_tag = 40;
        tag = cursor.field().substr(0, longest_tag);
        for (char& c : tag) c = c >= 'a' && c <= 'z' ? c - 'a' + 'A' : c;
        if (tag.empty() || tag[0] == '%' || tag.rfind("//", 0) == 0) return;
        last_line = line;
        const auto known = id_counts.find(tag);
        if (known == id_counts.end()) {
            if (skipped.size() >= most_tags && !skipped.count(tag)) tag = "...";
            ++skipped.try_emplace(tag, line, 0).first->second.second;
            return;
        }
        const bool list = known->second < 0;
        ids.clear();
        values.clear();
        for (size_t field = 1;; ++field) {
            const bool is_id = list || field <= size_t(known->second);
            Number number;
            Text text;
            if (!is_id && cursor.plain_number(number, text)) {
                note_mark(field, text, number);
            } else if (text = cursor.field(); text.empty()) {
                break;
            } else if (is_id) {
                ids.push_back(read_id(field, text, list));
                continue;
            } else if (!read_number(field, text, number)) {
                note(fault, field, text);
            }
            values.push_back(number.value);
        }
        const size_t rows = list ? std::max<size_t>(ids.size(), 1) : 1;  // a list: one for each id
        Block& block = blocks[{tag, (ids.size() + values.size()) / rows}];
        for (size_t row = 0; row < rows; ++row) block.lines.append(&line, 1);
        block.ids.append(ids.data(), ids.size());
        block.values.append(values.data(), values.size());
    }
};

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
    scanner.place_of_small.resize(text.size() / 64);
    {
        const py::gil_scoped_release release;
        for (Cursor cursor(text); !cursor.done(); cursor.next_line()) {
            ++scanner.line;
            scanner.read_line(cursor);
        }
    }
    py::list blocks, names, skipped;
    for (auto& [shape, block] : scanner.blocks) {
        const size_t rows = block.lines.size();
        blocks.append(py::make_tuple(shape.first, block.lines.as_rows(rows).attr("ravel")(),
                                     block.ids.as_rows(rows), block.values.as_rows(rows)));
    }
    for (const std::string& name : scanner.names) names.append(name);
    for (const auto& [tag, seen] : scanner.skipped)
        skipped.append(py::make_tuple(seen.first, py::bytes(tag), seen.second));
    py::object clash = py::none();
    for (int mark : {0, 1})
        if (scanner.marked[!mark].line && scanner.groupable[mark].line)
            clash =
                py::make_tuple(as_tuple(scanner.groupable[mark]), as_tuple(scanner.marked[!mark]));
    return py::make_tuple(blocks, names, skipped, as_tuple(scanner.fault), clash,
                          scanner.last_line);
}

// The lines that hold more than space or a comment, and their numbers from 1, then the count of
// all. A comment stays if it may be one of dq_slam's own.
py::tuple drop_blank_lines(const py::bytes& data) {
    const Text text = view(data);
    std::string out;
    List<int64_t> numbers;
    int64_t line = 0;
    {
        const py::gil_scoped_release release;
        const auto is_end = [](char c) { return c == '\n' || c == '\r'; };
        const auto same = [](char a, char b) { return (a | 0x20) == (b | 0x20); };
        const Text own = "dq_slam";
        for (const char *at = text.data(), *end = at + text.size(); at < end;) {
            ++line;
            while (at < end && (*at == ' ' || *at == '\t')) ++at;
            const char* const start = at;
            while (at < end && !is_end(*at)) ++at;
            Text kept(start, at - start);
            if (at < end && *at++ == '\r' && at < end && *at == '\n') ++at;
            if (kept.empty() || kept[0] == '%' || kept.rfind("//", 0) == 0) continue;
            const size_t mark = kept.find('#');
            if (mark != Text::npos && (mark == 0 || kept[mark - 1] != '.') &&
                std::search(kept.begin() + mark, kept.end(), own.begin(), own.end(), same) ==
                    kept.end()) {
                kept = kept.substr(0, mark);
            }
            if (kept.empty()) continue;
            out.append(kept).push_back('\n');
            numbers.append(&line, 1);
        }
    }
    return py::make_tuple(py::bytes(out), numbers.as_rows(1).attr("ravel")(), line);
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
    module.def("drop_blank_lines", &drop_blank_lines, py::arg("data"));
    module.def("format_text", &format_text, py::arg("heads"), py::arg("values"));
}
