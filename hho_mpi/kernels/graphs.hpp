// Greedy passes over graphs, whose every choice depends on those before.
#pragma once
#include "views.hpp"

// The first colour that none of a patch's faces has met.
inline void colour_patches(Ragged patches, Index faces, Ints<1> colours) {
    std::vector<std::uint64_t> used(faces);  // a bit for each colour
    for (Index patch = 0; patch < patches.size(); patch++) {
        const auto own = patches[patch];
        std::uint64_t taken = 0;
        for (Index k = 0; k < own.size(); k++) taken |= used[own[k]];
        for (colours[patch] = 0; taken >> colours[patch] & 1 && colours[patch] < 62;) colours[patch]++;
        for (Index k = 0; k < own.size(); k++) used[own[k]] |= std::uint64_t(1) << colours[patch];
    }
}

// Each item in turn takes its strongest free partner, unless that link is under `weak` times its strongest.
// Near ties go to the first, so that a grid stays one.
inline void pair_items(Ragged links, Floats<1> strengths, double weak, bool leave_none_alone, Ints<1> labels) {
    for (Index item = 0, count = 0; item < labels.size(); item++) {
        if (labels[item] >= 0) continue;
        Index strongest = -1, free = -1;
        double strongest_link = 0, free_link = 0;
        for (Index link = links.offsets[item]; link < links.offsets[item + 1]; link++) {
            const Index other = links.values[link];
            if (strengths[link] > 1.05 * strongest_link) strongest = other, strongest_link = strengths[link];
            if (labels[other] < 0 && strengths[link] > 1.05 * free_link) free = other, free_link = strengths[link];
        }
        if (free_link > weak * strongest_link) labels[item] = labels[free] = count++;
        else labels[item] = leave_none_alone && strongest >= 0 ? labels[strongest] : count++;
    }
}
