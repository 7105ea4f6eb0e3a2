// Run one body on several threads.
#pragma once

#include <system_error>
#include <thread>
#include <vector>

namespace dq {

// Call body(0) here and body(1) .. body(threads - 1) beside it. Bodies must not throw, and must
// share their work through a counter: where the system grants no thread, fewer are called.
template <class Body>
void in_parallel(int threads, Body body) {
    std::vector<std::thread> others;
    others.reserve(threads - 1);
    try {
        for (int k = 1; k < threads; ++k) others.emplace_back(body, k);
    } catch (const std::system_error&) {
    }
    body(0);
    for (std::thread& other : others) other.join();
}

}  // namespace dq
