// Talk calls a group and plays it an .awb file from standard input:
//
//	go run ./examples/talk 127.0.0.1:5060 "$(mcptt token ann)" sip:north@mc.example < speech.awb
package main

import (
	"context"
	"log"
	"os"

	"github.com/mcptt/mcptt/client"
)

func main() {
	if len(os.Args) != 4 {
		log.Fatal("usage: talk SERVER TOKEN GROUP < FILE.awb")
	}
	if err := talk(context.Background(), os.Args[1], os.Args[2], os.Args[3]); err != nil {
		log.Fatal(err)
	}
}

func talk(ctx context.Context, server, token, group string) error {
	c, err := client.SignOn(ctx, client.Config{Servers: []string{server}, Token: token})
	if err != nil {
		return err
	}
	defer c.Close(ctx)
	if err := c.Affiliate(ctx, group); err != nil {
		return err
	}
	call, err := c.Call(ctx, group, client.CallOptions{RequestFloor: true})
	if err != nil {
		return err
	}
	if err := call.Press(ctx); err != nil {
		return err
	}
	defer call.Release()
	return call.Play(ctx, client.ReadFrames(os.Stdin))
}
