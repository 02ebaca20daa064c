package main

import (
	"fmt"
	"os"
)

// watchSteal returns what tells, in percent, how much of the time since then a
// virtual machine's cores were waiting for their host.
func watchSteal() func() float64 {
	stolenBefore, totalBefore := cpuTicks()
	return func() float64 {
		stolen, total := cpuTicks()
		return 100 * (stolen - stolenBefore) / (total - totalBefore)
	}
}

func cpuTicks() (stolen, total float64) {
	var user, nice, system, idle, waiting, irq, softIRQ float64
	must(fmt.Sscanf(string(must(os.ReadFile("/proc/stat"))), "cpu %f %f %f %f %f %f %f %f", &user, &nice, &system, &idle, &waiting, &irq, &softIRQ, &stolen))
	return stolen, user + nice + system + idle + waiting + irq + softIRQ + stolen
}
