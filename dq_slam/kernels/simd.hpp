// Short vectors, and the choice of instruction set at run time.
//
// Every kernel is written once on the compiler's generic vectors. On x86-64 it is also compiled
// for AVX2 and AVX-512; the build for two lanes is the portable twin (SSE2, NEON).
#pragma once

#include <cstring>
#include <stdexcept>
#include <string>
#include <type_traits>

#define DQ_UNROLL _Pragma("GCC unroll 8")

namespace dq {

template <int N>
struct Lanes {
    typedef double type __attribute__((vector_size(8 * N)));
};
template <>
struct Lanes<1> {
    using type = double;
};

// N consecutive doubles in registers of at most W lanes. It never touches memory past the N.
template <int N, int W>
struct Vec {
    static constexpr int kHead = N >= W ? W : N >= 4 ? 4 : N >= 2 ? 2 : 1;
    using Head = typename Lanes<kHead>::type;
    Head head;
    Vec<N - kHead, W> tail;

    static Vec zero() { return {Head{}, Vec<N - kHead, W>::zero()}; }
    static Vec load(const double* from) {
        Head first;
        std::memcpy(&first, from, sizeof first);
        return {first, Vec<N - kHead, W>::load(from + kHead)};
    }
    void store(double* to) const {
        const auto first = head;
        std::memcpy(to, &first, sizeof first);
        tail.store(to + kHead);
    }
    Vec operator+(const Vec& other) const { return {head + other.head, tail + other.tail}; }
    Vec operator-(const Vec& other) const { return {head - other.head, tail - other.tail}; }
    Vec operator*(const Vec& other) const { return {head * other.head, tail * other.tail}; }
    Vec operator*(double scale) const { return {head * scale, tail * scale}; }
    double sum() const {
        if constexpr (kHead == 1) {
            return head;
        } else {
            double total = head[0];
            DQ_UNROLL for (int k = 1; k < kHead; ++k) total += head[k];
            return N > kHead ? total + tail.sum() : total;
        }
    }
};

template <int W>
struct Vec<0, W> {
    static Vec zero() { return {}; }
    static Vec load(const double*) { return {}; }
    void store(double*) const {}
    Vec operator+(const Vec&) const { return {}; }
    Vec operator-(const Vec&) const { return {}; }
    Vec operator*(const Vec&) const { return {}; }
    Vec operator*(double) const { return {}; }
    double sum() const { return 0; }
};

template <int N>
using Constant = std::integral_constant<int, N>;

#if defined(__x86_64__)
inline int widest_lanes() {
    __builtin_cpu_init();
    if (!__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("fma")) return 2;
    return __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512vl") ? 8 : 4;
}
template <class Body>
__attribute__((target("avx512f,avx512vl,avx2,fma"), flatten)) void run_avx512(Body& body) {
    body(Constant<8>{});
}
template <class Body>
__attribute__((target("avx2,fma"), flatten)) void run_avx2(Body& body) {
    body(Constant<4>{});
}
#else
inline int widest_lanes() { return 2; }
#endif

template <class Body>
__attribute__((flatten)) void run_portable(Body& body) {
    body(Constant<2>{});
}

inline int active_lanes = widest_lanes();

// Call body(lanes), compiled for the widest instruction set in use that has at most Most lanes.
template <int Most = 4, class Body>
void vectorised(Body body) {
#if defined(__x86_64__)
    if constexpr (Most == 8) {
        if (active_lanes == 8) return run_avx512(body);
    }
    if (active_lanes >= 4) return run_avx2(body);
#endif
    run_portable(body);
}

// Call body(size) with `size` as a compile-time constant, one of Sizes.
template <int... Sizes, class Body>
void with_size(int size, Body body) {
    if (!((size == Sizes && (body(Constant<Sizes>{}), true)) || ...)) {
        throw std::invalid_argument("no kernel for blocks of size " + std::to_string(size));
    }
}

}  // namespace dq
