# An Ubuntu machine that is ready to emulate:
#   vagrant up && vagrant ssh -c 'cd rqsafe && make demo'
# The box comes from Ubuntu's own server, so that it does not depend on Vagrant's registry. It is for
# VirtualBox on x86-64. RQSAFE_BOX_URL gives the file or address of another Debian or Ubuntu box, such as one
# for libvirt, and RQSAFE_BOX the name of one that you have added.
UBUNTU_BOX_URL = "https://cloud-images.ubuntu.com/jammy/current/jammy-server-cloudimg-amd64-vagrant.box"

Vagrant.configure("2") do |config|
  url = ENV.fetch("RQSAFE_BOX_URL", ENV["RQSAFE_BOX"] ? nil : UBUNTU_BOX_URL)
  config.vm.box = ENV.fetch("RQSAFE_BOX") { "rqsafe/#{File.basename(url, ".box")}" }
  config.vm.box_url = url if url
  config.vm.box_check_update = false
  config.vm.hostname = "rqsafe"

  # A copy needs no guest additions, and keeps the guest's .venv apart from the host's.
  config.vm.synced_folder ".", "/vagrant", disabled: true
  config.vm.synced_folder ".", "/home/vagrant/rqsafe", type: "rsync",
    rsync__exclude: [".venv/", "build/", "runs/", "*.egg-info/"]

  %w[virtualbox libvirt].each do |provider|
    config.vm.provider provider do |machine|
      machine.cpus = 2
      machine.memory = 4096
    end
  end

  config.vm.provision "shell", privileged: false, inline: <<~SHELL
    set -e
    cd rqsafe
    for step in make python runtime emulation; do bash tools/setup.sh $step; done
  SHELL
end
