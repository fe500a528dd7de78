// Service chains on ns-3's point-to-point devices. It reads a network and its packets from standard input,
// and prints what became of each packet. against_ns3.py writes the input. All times are in femtoseconds.
//
// The nodes have no IP stack, and so no queue disc: the device's DropTail queue is a link's only one.

#include <ns3/core-module.h>
#include <ns3/network-module.h>
#include <ns3/point-to-point-module.h>

#include <deque>
#include <iostream>
#include <unordered_map>
#include <vector>

namespace {

using namespace ns3;

constexpr uint16_t IPV4 = 0x0800;  // The device takes only protocols that PPP has a number for.

struct Link {
    Ptr<PointToPointNetDevice> device;
    uint64_t sent = 0, sentBytes = 0;
};

// Crossing a link with so many bytes, or being served by an instance for so long.
struct Step {
    char kind;
    size_t place;
    int64_t amount;
};

struct Journey {
    bool isAwaited;  // Background packets are not.
    int64_t sentAt;
    std::vector<Step> steps;
    size_t next = 0;
};

struct Instance {
    int freeWorkers;
    std::deque<size_t> waiting;
};

std::vector<Link> links;
std::vector<Instance> instances;
std::vector<Journey> journeys;
std::unordered_map<uint64_t, size_t> onLinks;  // The journey of each ns-3 packet.
size_t awaited = 0;
bool departuresFirst;

void Proceed(size_t number);

void End(size_t number, const char* how, int64_t figure) {
    if (!journeys[number].isAwaited) return;
    std::cout << how << ' ' << number << ' ' << figure << '\n';
    if (--awaited == 0) Simulator::Stop();
}

void Serve(size_t place) {
    Instance& instance = instances[place];
    if (instance.freeWorkers == 0 || instance.waiting.empty()) return;
    size_t number = instance.waiting.front();
    instance.waiting.pop_front();
    instance.freeWorkers--;
    const Journey& journey = journeys[number];
    Simulator::Schedule(FemtoSeconds(journey.steps[journey.next - 1].amount), [place, number] {
        instances[place].freeWorkers++;
        Proceed(number);
        Serve(place);
    });
}

void Proceed(size_t number) {
    Journey& journey = journeys[number];
    if (journey.next == journey.steps.size()) {
        End(number, "arrived", Simulator::Now().GetFemtoSeconds() - journey.sentAt);
        return;
    }
    const Step& step = journey.steps[journey.next++];
    if (step.kind == 'S') {
        instances[step.place].waiting.push_back(number);
        Serve(step.place);
        return;
    }
    // A size is that of the whole frame, and the device adds a header.
    Ptr<Packet> packet = Create<Packet>(step.amount - PppHeader().GetSerializedSize());
    Ptr<PointToPointNetDevice> device = links[step.place].device;
    if (device->Send(packet, device->GetBroadcast(), IPV4)) {
        onLinks[packet->GetUid()] = number;
    } else {
        End(number, "dropped", step.place);
    }
}

bool Receive(Ptr<NetDevice>, Ptr<const Packet> packet, uint16_t, const Address&) {
    size_t number = onLinks.extract(packet->GetUid()).mapped();
    if (departuresFirst) {
        Simulator::ScheduleNow(&Proceed, number);  // This follows all that is already due at this instant.
    } else {
        Proceed(number);
    }
    return true;
}

void CountSent(size_t place, Ptr<const Packet> frame) {
    links[place].sent++;
    links[place].sentBytes += frame->GetSize();
}

// A channel has one delay for both directions, so each direction gets its own, and uses it one way.
void ReadLink(const NodeContainer& nodes) {
    uint32_t source, target, queueLimit;
    uint64_t bitsPerSecond, delay;
    std::cin >> source >> target >> bitsPerSecond >> delay >> queueLimit;
    PointToPointHelper helper;
    helper.SetDeviceAttribute("DataRate", DataRateValue(DataRate(bitsPerSecond)));
    helper.SetChannelAttribute("Delay", TimeValue(FemtoSeconds(delay)));
    helper.SetQueue("ns3::DropTailQueue<Packet>", "MaxSize", QueueSizeValue(QueueSize(PACKETS, queueLimit)));
    helper.DisableFlowControl();
    NetDeviceContainer devices = helper.Install(nodes.Get(source), nodes.Get(target));
    devices.Get(1)->SetReceiveCallback(MakeCallback(&Receive));
    devices.Get(0)->TraceConnectWithoutContext("PhyTxBegin", MakeBoundCallback(&CountSent, links.size()));
    links.push_back({DynamicCast<PointToPointNetDevice>(devices.Get(0))});
}

void ReadJourney() {
    Journey journey;
    size_t steps;
    std::cin >> journey.isAwaited >> journey.sentAt >> steps;
    journey.steps.resize(steps);
    for (Step& step : journey.steps) std::cin >> step.kind >> step.place >> step.amount;
    awaited += journey.isAwaited;
    Simulator::Schedule(FemtoSeconds(journey.sentAt), &Proceed, journeys.size());
    journeys.push_back(std::move(journey));
}

}  // namespace

int main() {
    // At the usual nanosecond, each sending time would be rounded, and a busy link would add the errors up.
    Time::SetResolution(Time::FS);
    std::ios::sync_with_stdio(false);
    std::cin.exceptions(std::ios::failbit);
    size_t nodeCount, linkCount, instanceCount, journeyCount;
    std::cin >> departuresFirst >> nodeCount >> linkCount >> instanceCount >> journeyCount;
    NodeContainer nodes(nodeCount);
    while (links.size() < linkCount) ReadLink(nodes);
    instances.resize(instanceCount);
    for (Instance& instance : instances) std::cin >> instance.freeWorkers;
    while (journeys.size() < journeyCount) ReadJourney();
    Simulator::Run();
    for (size_t place = 0; place < links.size(); place++) {
        const Link& link = links[place];
        std::cout << "link " << place << ' ' << link.sent << ' ' << link.sentBytes << ' '
                  << link.device->GetQueue()->GetTotalDroppedPackets() << '\n';
    }
    links.clear();
    Simulator::Destroy();
}
