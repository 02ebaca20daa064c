package main

import (
	"bytes"
	"context"
	"fmt"
	"log"
	"os"
	"path/filepath"

	"github.com/fnsrelay/fnsrelay/internal/format/fnsl"
	"github.com/fnsrelay/fnsrelay/internal/sys/durable"
	"github.com/fnsrelay/fnsrelay/internal/sys/parallel"
	"github.com/fnsrelay/fnsrelay/internal/tool/cluster"
	"github.com/fnsrelay/fnsrelay/internal/tool/sample"
)

// A corpus is a supply of distinct signed lookups. Signing takes far longer than copying,
// so they are kept between runs, a block to a file.
type corpus struct {
	*sample.Network
	ctx context.Context
	dir string
}

const blockSize = 10_000

func openCorpus(ctx context.Context, dir string) *corpus {
	check(os.MkdirAll(dir, 0o700))
	key := func(name string) *fnsl.PrivateKey {
		path := filepath.Join(dir, name)
		if _, err := os.Stat(path); err != nil {
			check(durable.CreateFile(path, must(fnsl.GenerateKey()).PEM(), 0o600))
		}
		return must(fnsl.ParsePrivateKey(must(os.ReadFile(path))))
	}
	network := &sample.Network{Name: "demo", Root: key("root.pem"), Key: key("network.pem")}
	return &corpus{Network: network, ctx: ctx, dir: dir}
}

func gateOf(i int) string { return fmt.Sprintf("site%07d", i) }
func fileOf(i int) string { return "demo.lookup." + gateOf(i) + ".fnsl" }

// sign makes a record for each of the numbers, on every core.
func (c *corpus) sign(numbers []int, serialOf func(number int) int) [][]byte {
	records := make([][]byte, len(numbers))
	parallel.Each(len(numbers), 1, func(i int) { records[i] = c.Lookup(gateOf(numbers[i]), serialOf(numbers[i])) })
	return records
}

func (c *corpus) block(first int) [][]byte {
	path := filepath.Join(c.dir, fmt.Sprintf("lookups-%07d", first))
	if content, err := os.ReadFile(path); err == nil {
		return bytes.Split(content, []byte{0})
	}
	log.Printf("signing records %d to %d", first, first+blockSize)
	numbers := make([]int, blockSize)
	for i := range numbers {
		numbers[i] = first + i
	}
	records := c.sign(numbers, func(number int) int { return number + 1 })
	check(durable.WriteFile(path, bytes.Join(records, []byte{0}), 0o600))
	return records
}

// fill writes the certificate and so many lookups to a directory.
func (c *corpus) fill(dir string, count int) {
	check(cluster.Put(dir, c.Certificate(1)))
	for first := 0; first < count; first += blockSize {
		for i, record := range c.block(first)[:min(blockSize, count-first)] {
			check(os.WriteFile(filepath.Join(dir, fileOf(first+i)), record, 0o644))
		}
		check(c.ctx.Err())
	}
}

// source returns a new directory of records, on disk.
func (b *bench) source(count int) string {
	dir := b.folder("source")
	b.corpus.fill(dir, count)
	b.output("sync")
	return dir
}
