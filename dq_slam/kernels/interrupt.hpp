// Let Ctrl-C end a long kernel. Its result is then thrown away.
#pragma once

#include <chrono>

namespace dq {

// The call that this thread has made from Python.
struct Call {
    bool (*poll)();  // runs Python's signal handlers, and says whether one raised
    std::chrono::steady_clock::time_point polled;
    bool stopped;
};
inline thread_local Call* current_call = nullptr;

// Whether the caller wants the kernel to stop. It is false on a kernel's own threads.
inline bool interrupted() {
    Call* const call = current_call;
    if (!call || call->stopped) return call;
    const auto now = std::chrono::steady_clock::now();
    if (now - call->polled < std::chrono::milliseconds(100)) return false;
    call->polled = now;
    return call->stopped = call->poll();
}

}  // namespace dq
