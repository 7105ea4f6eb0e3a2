// The edges at each pose of a graph that grows, and the part of that graph around some poses.
#include <utility>

#include "arrays.hpp"
#include "edges.hpp"

namespace py = pybind11;

namespace {

using namespace dq;

Indices as_array(const std::vector<int>& values) {
    return Indices(py::ssize_t(values.size()), values.data());
}

// The calls keep the GIL, since they change the lists and are short.
class Adjacency {
public:
    // Edge e is listed as 2 e at its source, and as 2 e + 1 at its target.
    void extend(int size, const Indices& source, const Indices& target) {
        check_ends(size, source, target);
        newest_.resize(std::max<size_t>(size, newest_.size()), -1);
        local_.resize(newest_.size(), -1);
        for (py::ssize_t e = 0; e < source.size(); ++e) {
            for (const int pose : {source.data()[e], target.data()[e]}) {
                const int entry = int(ends_.size());
                ends_.push_back(pose);
                older_.push_back(pose < 0 ? -1 : std::exchange(newest_[pose], entry));
            }
        }
    }

    int edges() const { return int(ends_.size() / 2); }

    py::tuple around(const Indices& seeds, int budget, const Array<bool>& usable) {
        const bool* const used = data(usable, {edges()});
        std::vector<int> poses, ids, source, target;
        const auto reach = [&](int pose) {
            if (pose < 0 || local_[pose] >= 0) return;
            local_[pose] = int(poses.size());
            poses.push_back(pose);
        };
        const int *first = seeds.data(), *last = first + seeds.size();
        if (std::any_of(first, last, [&](int pose) { return pose >= int(newest_.size()); })) {
            throw std::invalid_argument("a seed is not a pose of the graph");
        }
        std::for_each(first, last, reach);
        int inner = 0;
        for (const int seeded = int(poses.size());
             inner < int(poses.size()) && (inner < seeded || int(ids.size()) < budget); ++inner) {
            for (int entry = newest_[poses[inner]]; entry >= 0; entry = older_[entry]) {
                if (!used[entry / 2]) continue;
                const int other = ends_[entry ^ 1];
                reach(other);
                if (other < 0 || local_[other] > inner) ids.push_back(entry / 2);
            }
        }
        std::sort(ids.begin(), ids.end());
        for (const int id : ids) {
            source.push_back(ends_[2 * id] < 0 ? -1 : local_[ends_[2 * id]]);
            target.push_back(local_[ends_[2 * id + 1]]);
        }
        for (const int pose : poses) local_[pose] = -1;
        return py::make_tuple(as_array(poses), inner, as_array(ids), as_array(source),
                              as_array(target));
    }

private:
    std::vector<int> newest_, local_;  // by pose: its last entry, and its index during `around`
    std::vector<int> ends_, older_;    // by entry: its pose, and that pose's entry before it
};

py::object attach(const Reals& poses, int count, const Indices& source, const Indices& target,
                  const Reals& measured, const Array<bool>& preferred) {
    const py::ssize_t known = poses.size() / 8, edges = source.size();
    check_ends(int(known) + count, source, target);
    const double *old = data(poses, {known, 8}), *steps = data(measured, {edges, 8});
    const bool* const first = data(preferred, {edges});
    Output<> placed{count, 8};
    Output<int> roots{count};
    Output<bool> closing{edges};
    std::fill_n(roots.at, count, -1);
    std::fill_n(closing.at, edges, true);
    const auto root = [&](int pose) { return pose < known ? pose : roots[pose - known]; };
    int left = count;
    for (const bool any : {false, true}) {
        for (py::ssize_t e = 0; e < edges && left; ++e) {
            int from = source.data()[e], to = target.data()[e];
            if (from < 0 || !(any || first[e]) || (root(from) < 0) == (root(to) < 0)) continue;
            Spatial step = Spatial::load(steps + 8 * e);
            if (root(from) < 0) std::swap(from, to), step = step.conjugate();
            const double* start = from < known ? old + 8 * from : placed + 8 * (from - known);
            (Spatial::load(start) * step).unit().store(placed + 8 * (to - known));
            roots[to - known] = root(from), closing[e] = false, --left;
        }
    }
    if (left) return py::none();
    return py::make_tuple(placed.array, roots.array, closing.array);
}

}  // namespace

void bind_neighbourhood(py::module_& module) {
    py::class_<Adjacency>(module, "Adjacency")
        .def(py::init<>())
        .def("extend", &Adjacency::extend)
        .def("around", &Adjacency::around)
        .def_property_readonly("edges", &Adjacency::edges);
    module.def("attach", &attach);
}
