// NumPy arrays at the boundary: every shape is checked here, so the loops need not.
#pragma once

#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <functional>
#include <optional>

#include "interrupt.hpp"

namespace dq {

template <class T>
using Array = pybind11::array_t<T, pybind11::array::c_style | pybind11::array::forcecast>;
using Reals = Array<double>;
using Indices = Array<int>;
using Shape = std::initializer_list<pybind11::ssize_t>;

template <class T>
const T* data(const Array<T>& array, Shape shape) {
    if (!std::equal(shape.begin(), shape.end(), array.shape(), array.shape() + array.ndim())) {
        throw std::invalid_argument("a kernel was given an array of the wrong shape");
    }
    return array.data();
}

inline const double* data(const std::optional<Reals>& array, Shape shape) {
    return array ? data(*array, shape) : nullptr;
}

inline void check_ends(int size, const Indices& source, const Indices& target) {
    const int *from = data(source, {source.size()}), *to = data(target, {source.size()});
    bool valid = size >= 0;
    for (pybind11::ssize_t e = 0, count = source.size(); e < count; ++e) {
        valid &=
            (from[e] >= -1) & (from[e] < size) & (to[e] >= 0) & (to[e] < size) & (from[e] != to[e]);
    }
    if (!valid) throw std::invalid_argument("an edge's ends are not two poses of the graph");
}

// A new array, which a kernel may fill once the GIL is released.
template <class T = double>
struct Output {
    Output(Shape shape) : array(std::vector<pybind11::ssize_t>(shape)), at(array.mutable_data()) {}
    operator T*() const { return at; }

    Array<T> array;
    T* at;
};

// While it lives, kernels on this thread can be interrupted.
struct Interruptible : Call {
    Interruptible() : Call{run_handlers, std::chrono::steady_clock::now(), false} {
        current_call = this;
    }
    ~Interruptible() { current_call = outer; }

    static bool run_handlers() {
        const pybind11::gil_scoped_acquire acquire;
        return PyErr_CheckSignals() != 0;
    }
    void raise_if_stopped() const {
        if (stopped) throw pybind11::error_already_set();
    }

    Call* const outer = current_call;
};

// Call function(arguments...) with the GIL released.
template <class Function, class... Arguments>
auto released(Function function, Arguments&&... arguments) {
    const Interruptible call;
    const auto run = [&] {
        const pybind11::gil_scoped_release release;
        return std::invoke(function, arguments...);
    };
    if constexpr (std::is_void_v<decltype(run())>) {
        run();
        call.raise_if_stopped();
    } else {
        auto result = run();
        call.raise_if_stopped();
        return result;
    }
}

}  // namespace dq
